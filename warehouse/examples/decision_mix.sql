-- How many patients are recommended each option, and how many get no recommendation?
SELECT status, decision, count(*) AS cases, median(outcome_limit) AS median_limit
FROM decisions
GROUP BY status, decision
ORDER BY cases DESC;
