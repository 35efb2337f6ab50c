-- The recommended cases that have come back as history records and are ripe. One that was lost to follow-up counts
-- as not followed, so that the others are weighted for it.
-- The limit issued at the time is that of the last decision made before the record was first seen, even
-- without its outcome: by then the treatment was chosen, and a later decision could not have guided it.
-- With a landmark, only those who reached it count, for the option that they had by then.
-- A person has reviewed the outcomes up to delivery $reviewed.
-- Retracted deliveries never came, so neither their records nor the decisions for their cases count.
CREATE OR REPLACE TEMP TABLE returned AS
WITH issued AS (
    SELECT made.*, outcome_delivery_id
    FROM store.decisions AS made
    ANTI JOIN store.retracted_decisions USING (case_id, scoring_id)
    JOIN store.returns USING (case_id)
    WHERE scored_at < first_seen_at
    QUALIFY scoring_id = max(scoring_id) OVER (PARTITION BY case_id)
),

-- A limit on another outcome than the study's present one cannot be checked against these records.
comparable AS (
    SELECT
        model_version,
        alpha,
        limit_side,
        horizon,
        group_column,
        list_position(json_extract(layouts.settings, '$.categorical')::VARCHAR[], group_column) AS group_position
    FROM main.models
    JOIN (SELECT model_version, layout_id FROM store.models) USING (model_version)
    JOIN store.layouts AS layouts USING (layout_id)
    WHERE list_contains($layouts::INT[], layout_id)
),

grouped AS (
    SELECT issued.*, alpha, limit_side, horizon, group_column, cases.labels[group_position] AS group_label
    FROM issued
    JOIN comparable USING (model_version)
    JOIN store.cases AS cases USING (case_id, delivery_id)
    WHERE outcome_limit IS NOT NULL
),

calibrated AS (
    SELECT model_version, group_value, sum(effective_records) AS effective_records
    FROM main.model_regions
    WHERE option = coalesce(recommendation, option)
    GROUP BY model_version, group_value
)

SELECT
    grouped.model_version,
    if(group_column IS NULL, NULL, coalesce(group_label, '(missing)')) AS group_value,
    alpha,
    coalesce(calibrated.effective_records, 0) AS effective_records,
    grouped.decision AS recommendation,
    outcome_limit,
    grouped.propensities[option_number] AS propensity,
    {option} = grouped.decision AND has_outcome AS is_followed,
    if(limit_side = 'upper', 1, -1) AS sign,
    horizon,
    outcome,
    coalesce({ending}, 0) AS event,
    is_worst IS TRUE AS is_worst,
    coalesce(outcome_delivery_id, records.delivery_id) AS outcome_delivery_id,
    coalesce(outcome_delivery_id, records.delivery_id) <= $reviewed AS is_reviewed,
    grouped.model_version IN (SELECT model_version FROM store.standing_suspensions WHERE model_version IS NOT NULL)
        AS is_suspended,
    -- Within a delivery the order is by a hash, because an extract may be sorted by its outcome.
    row_number() OVER (ORDER BY {arrival}, md5(case_id)) AS arrival,
    records.numbers,
    records.labels,
    records.propensities
FROM grouped
JOIN store.current_records AS records ON record_id = case_id AND {is_ripe}
JOIN main.model_options AS options ON options.model_version = grouped.model_version AND option = grouped.decision
LEFT JOIN calibrated
    ON calibrated.model_version = grouped.model_version AND calibrated.group_value IS NOT DISTINCT FROM group_label;
