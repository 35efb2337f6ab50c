-- For which patients is another option's limit nearest to the recommended one's?
SELECT case_id, decision, option AS alternative, other.outcome_limit - decisions.outcome_limit AS difference
FROM decisions
JOIN option_limits AS other USING (case_id)
WHERE status = 'recommended' AND NOT is_recommended AND other.outcome_limit IS NOT NULL
ORDER BY abs(difference), case_id
LIMIT 20;
