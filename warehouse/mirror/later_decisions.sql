-- The decisions that may rest on values which were delivered since a time, in a mirror or a warehouse. Where a run
-- answered no more cases than its new files brought, they surely do, and the decision is given as NULL.
WITH brought AS (
    SELECT run_id, sum(CASE WHEN readings = 1 THEN rows_read - rows_duplicate ELSE 0 END) AS new_cases
    FROM (
        SELECT run_id, rows_read, rows_duplicate, count(*) OVER (PARTITION BY content_hash) AS readings
        FROM {schema}deliveries
        WHERE role = 'cases'
    ) files
    GROUP BY run_id
),

later AS (
    SELECT case_id, decision, new_cases, count(*) OVER (PARTITION BY made.run_id) AS answered
    FROM {schema}decisions made
    JOIN brought ON brought.run_id = made.run_id
    WHERE scored_at > :since AND status <> 'pending'
)

SELECT case_id, CASE WHEN answered > new_cases THEN decision END FROM later
UNION ALL
SELECT case_id, decision FROM {schema}decisions WHERE status = 'pending'
