-- Appends a reading under the new layout for each carried row that has been validated. A row that was refused
-- or excluded is not in incoming. Where records are known by their content, one may equal a record that is already in force.
INSERT INTO store.records BY NAME
SELECT
    coalesce({record_id}, carried.id) AS record_id,
    $layout_id AS layout_id,
    $delivery_id AS delivery_id,
    row_number,
    if(incoming.id IS NULL, carried.patient_id, incoming.patient_id) AS patient_id,
    coalesce(incoming.decision, '') AS decision,
    incoming.decided_at,
    incoming.assigned_at,
    incoming.site,
    if(is_excluded, false, incoming.is_included) AS is_included,
    incoming.rulings,
    incoming.outcome,
    incoming.event,
    incoming.is_worst,
    incoming.others,
    coalesce(incoming.numbers, []) AS numbers,
    coalesce(incoming.labels, []) AS labels,
    coalesce(incoming.propensities, []) AS propensities,
    row_key AS origin,
    CASE
        WHEN incoming.id IS NULL THEN 'refused'
        WHEN NOT is_current OR {record_id} IN (SELECT record_id FROM store.current_records) THEN 'superseded'
    END AS kind
FROM carried
JOIN judged USING (row_number)
LEFT JOIN incoming USING (row_number);
