-- Is all well? One row, for a dashboard. `robustpol health` also knows when a run is overdue.
WITH failing AS (
    -- A refresh scores too, so one that succeeds makes up for an earlier failed score.
    SELECT job AS flow
    FROM (SELECT flow AS job, status, finished_at FROM runs
        UNION ALL SELECT 'score', status, finished_at FROM runs WHERE flow = 'refresh' AND status = 'succeeded')
    GROUP BY job
    HAVING arg_max(status, finished_at) = 'failed'
)
SELECT
    CASE WHEN EXISTS (SELECT 1 FROM failing) THEN 'failed' ELSE 'succeeded' END AS last_run,
    (SELECT max(finished_at) FROM runs WHERE status = 'succeeded') AS last_success_at,
    (SELECT model_version FROM models WHERE is_live) AS live_model,
    EXISTS (
        SELECT 1 FROM suspensions JOIN models USING (model_version) WHERE is_live AND is_standing AND cause = 'alarm'
    ) AS is_alarm,
    (SELECT coalesce(string_agg(flow, ', ' ORDER BY flow), '') FROM failing) AS failing_flows,
    (SELECT count(*) FROM advice WHERE withheld_because IN ('verdict', 'suspended', 'pending')) AS cases_withheld;
