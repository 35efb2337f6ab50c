-- For which patients is the choice a close call, and between which options?
-- decision is NULL where only_clear withheld it. One option alone means that no other could be compared with it.
SELECT case_id, decision, list(option ORDER BY option) AS close_options
FROM decisions
JOIN option_limits USING (case_id)
WHERE (evidence = 'close_call' OR status = 'close_call') AND is_close
GROUP BY case_id, decision
ORDER BY case_id
LIMIT 20;
