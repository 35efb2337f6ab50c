-- The decisions that may rest on values which were delivered since a time, in a mirror or a warehouse.
SELECT case_id, decision
FROM {schema}decisions
WHERE status = 'pending'
    OR (scored_at > :since AND run_id IN (SELECT run_id FROM {schema}deliveries WHERE role = 'cases'))
