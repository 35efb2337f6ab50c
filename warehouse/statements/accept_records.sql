-- Appends the sound rows of a staged history source that differ from their record's current version.
INSERT INTO store.records BY NAME
WITH sound AS (
    SELECT
        {record_id} AS record_id,
        row_number,
        {patient}::VARCHAR AS patient_id,
        decision,
        outcome,
        {numbers} AS numbers,
        {labels} AS labels,
        {propensities} AS propensities
    FROM {staged}
    ANTI JOIN {refused} USING (row_number)
),

incoming AS (
    SELECT *
    FROM sound
    QUALIFY row_number = min(row_number) OVER (PARTITION BY record_id)
),

stored AS (
    SELECT *
    FROM store.records
    WHERE layout_id = $layout_id AND record_id IN (SELECT record_id FROM incoming)
    QUALIFY delivery_id = max(delivery_id) OVER (PARTITION BY record_id)
)

SELECT incoming.*, $layout_id AS layout_id, $delivery_id AS delivery_id
FROM incoming
ANTI JOIN stored
    ON incoming.record_id = stored.record_id
    AND incoming.patient_id IS NOT DISTINCT FROM stored.patient_id
    AND incoming.decision = stored.decision
    AND incoming.outcome IS NOT DISTINCT FROM stored.outcome
    AND incoming.numbers IS NOT DISTINCT FROM stored.numbers
    AND incoming.labels IS NOT DISTINCT FROM stored.labels
    AND incoming.propensities IS NOT DISTINCT FROM stored.propensities;
