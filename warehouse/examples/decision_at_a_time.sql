-- Which model was live at a given moment, and what had been said for this patient by then?
-- Edit the two values. The decision may be an earlier model's, since a case keeps its decision.
WITH asked AS (
    SELECT 'E003001' AS case_id, now() AS moment  -- or TIMESTAMPTZ '2026-12-15 12:00'
),
live AS (
    SELECT model_version
    FROM live_periods, asked
    WHERE live_from <= moment AND (live_until IS NULL OR moment < live_until)
),
said AS (
    SELECT history.*
    FROM decision_history AS history
    JOIN asked ON history.case_id = asked.case_id AND scored_at <= moment
    ORDER BY scored_at DESC
    LIMIT 1
)
SELECT
    live.model_version AS live_model, said.model_version AS decided_by,
    status, decision, outcome_limit, scored_at, evidence
FROM live
LEFT JOIN said ON true;
