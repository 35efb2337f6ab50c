-- Is all well? One row, for a dashboard.
SELECT
    (SELECT arg_max(status, started_at) FROM runs) AS last_run,
    (SELECT max(finished_at) FROM runs WHERE status = 'succeeded') AS last_success_at,
    (SELECT model_version FROM models WHERE is_live) AS live_model,
    EXISTS (SELECT 1 FROM coverage JOIN models USING (model_version) WHERE is_live AND is_alarm)
        OR EXISTS (SELECT 1 FROM overall_coverage WHERE is_latest AND is_alarm) AS is_alarm;
