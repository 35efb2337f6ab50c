-- The published views, which docs/sql.md describes, and the views in store that they and the pipeline share.
-- They hold no data, and the writer creates them anew when it opens. The view of records has a column for
-- each feature, so it is completed from statements/records_view.sql.

CREATE OR REPLACE VIEW store.current_layouts AS
SELECT role, max(layout_id) AS layout_id
FROM store.layouts
GROUP BY role;

CREATE OR REPLACE VIEW store.current_records AS
SELECT *
FROM store.records
WHERE layout_id = (SELECT layout_id FROM store.current_layouts WHERE role = 'history')
QUALIFY delivery_id = max(delivery_id) OVER (PARTITION BY record_id);

CREATE OR REPLACE VIEW store.current_decisions AS
SELECT *
FROM store.decisions
QUALIFY scoring_id = max(scoring_id) OVER (PARTITION BY case_id);

CREATE OR REPLACE VIEW store.live_model AS
SELECT model_version
FROM store.model_events
WHERE event IN ('promotion', 'rollback')
ORDER BY event_id DESC
LIMIT 1;

CREATE OR REPLACE VIEW models AS
SELECT
    model_version,
    json_extract_string(settings, '$.method') AS method,
    model_version IN (SELECT model_version FROM store.live_model) AS is_live,
    trained_at,
    run_id,
    json_extract(settings, '$.alpha')::DOUBLE AS alpha,
    json_extract(settings, '$.gamma')::DOUBLE AS gamma,
    json_extract_string(settings, '$.group') AS group_column,
    if(json_extract(settings, '$.lower_is_better')::BOOLEAN, 'upper', 'lower') AS limit_side,
    json_extract(checks, '$.records')::BIGINT AS records,
    json_extract_string(checks, '$.weight_model') AS weight_model,
    json_extract(checks, '$.decision_log_loss')::DOUBLE AS decision_log_loss,
    json_extract(checks, '$.baseline_log_loss')::DOUBLE AS baseline_log_loss,
    json_extract(checks, '$.onnx_difference')::DOUBLE AS onnx_difference,
    json_extract(checks, '$.warnings')::VARCHAR[] AS warnings,
    data_fingerprint
FROM store.models;

CREATE OR REPLACE VIEW model_options AS
WITH entries AS (
    SELECT
        model_version,
        unnest(json_extract(checks, '$.options[*]')) AS entry,
        generate_subscripts(json_extract(checks, '$.options[*]'), 1) AS option_number
    FROM store.models
)
SELECT
    model_version,
    json_extract_string(entry, '$.option') AS option,
    option_number,
    json_extract(entry, '$.records')::BIGINT AS records,
    json_extract(entry, '$.effective_records')::DOUBLE AS effective_records,
    json_extract_string(entry, '$.excluded_because') AS excluded_because
FROM entries;

CREATE OR REPLACE VIEW model_regions AS
WITH entries AS (
    SELECT model_version, unnest(json_extract(checks, '$.regions[*]')) AS entry
    FROM store.models
)
SELECT
    model_version,
    json_extract_string(entry, '$.group') AS group_value,
    json_extract_string(entry, '$.recommendation') AS recommendation,
    json_extract_string(entry, '$.option') AS option,
    json_extract(entry, '$.records')::BIGINT AS records,
    json_extract(entry, '$.effective_records')::DOUBLE AS effective_records
FROM entries;

CREATE OR REPLACE VIEW model_candidates AS
WITH entries AS (
    SELECT model_version, unnest(json_extract(checks, '$.candidates[*]')) AS entry
    FROM store.models
)
SELECT
    model_version,
    json_extract_string(entry, '$.purpose') AS purpose,
    json_extract_string(entry, '$.option') AS option,
    json_extract_string(entry, '$.candidate') AS candidate,
    json_extract_string(entry, '$.settings') AS settings,
    json_extract(entry, '$.feature_log_likelihood')::DOUBLE AS feature_log_likelihood,
    json_extract(entry, '$.decision_log_loss')::DOUBLE AS decision_log_loss,
    json_extract(entry, '$.pinball_loss')::DOUBLE AS pinball_loss,
    json_extract(entry, '$.is_chosen')::BOOLEAN AS is_chosen
FROM entries;

CREATE OR REPLACE VIEW model_events AS
SELECT model_version, event, actor, reason, occurred_at
FROM store.model_events;

CREATE OR REPLACE VIEW decisions AS
SELECT case_id, decision, outcome_limit, limit_side, status, alpha, model_version, made.run_id, scored_at
FROM store.current_decisions AS made
JOIN main.models USING (model_version);

CREATE OR REPLACE VIEW decision_history AS
SELECT case_id, decision, outcome_limit, limit_side, status, alpha, model_version, made.run_id, scored_at
FROM store.decisions AS made
JOIN main.models USING (model_version);

CREATE OR REPLACE VIEW option_limits AS
SELECT
    case_id,
    option,
    made.option_limits[option_number] AS outcome_limit,
    made.propensities[option_number] AS propensity,
    option IS NOT DISTINCT FROM decision AS is_recommended
FROM store.current_decisions AS made
JOIN main.model_options USING (model_version);

CREATE OR REPLACE VIEW deliveries AS
SELECT source, role, run_id, rows_read, rows_accepted, rows_waiting, rows_duplicate, rows_quarantined, content_hash
FROM store.deliveries
JOIN store.layouts USING (layout_id);

CREATE OR REPLACE VIEW quarantine AS
WITH sources AS (
    SELECT delivery_id, source, role, run_id, delivery_id = max(delivery_id) OVER (PARTITION BY role, source) AS is_latest
    FROM store.deliveries
    JOIN store.layouts USING (layout_id)
)
SELECT source, row_number, column_name, reason, run_id, role, id, is_latest
FROM store.quarantine
JOIN sources USING (delivery_id);

CREATE OR REPLACE VIEW runs AS
SELECT
    run_id,
    status,
    started_at,
    finished_at,
    flow,
    coalesce(sum(rows_read), 0)::BIGINT AS rows_read,
    coalesce(sum(rows_accepted), 0)::BIGINT AS rows_accepted,
    coalesce(sum(rows_waiting), 0)::BIGINT AS rows_waiting,
    coalesce(sum(rows_duplicate), 0)::BIGINT AS rows_duplicate,
    coalesce(sum(rows_quarantined), 0)::BIGINT AS rows_quarantined,
    cases_scored,
    error
FROM store.runs
LEFT JOIN store.deliveries USING (run_id)
GROUP BY ALL;
