-- The ids of the rows numbered $2 that the content $1 brought without a patient, and that its new reading has left out.
SELECT list(DISTINCT id)
FROM {entries}
WHERE patient_id IS NULL
    AND row_key >> 32 IN (SELECT delivery_id FROM store.deliveries WHERE content_hash = $1)
    AND row_key & 4294967295 IN (SELECT unnest($2::BIGINT[]))
    AND id NOT IN (SELECT id FROM {staged} WHERE id IS NOT NULL)
