-- How many patients are recommended each option, on what evidence, and how many get no recommendation?
SELECT status, decision, count(*) AS cases, median(outcome_limit) AS median_limit, evidence
FROM decisions
GROUP BY status, decision, evidence
ORDER BY cases DESC;
