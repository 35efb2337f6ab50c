-- Every reading of the rows that belong to the records in $1 or the patients in $2, under whatever id it was read.
DELETE FROM store.records
WHERE coalesce(origin, (delivery_id::BIGINT << 32) + row_number) IN (
    SELECT row_key
    FROM store.record_entries
    WHERE id IN (SELECT unnest($1::VARCHAR[])) OR patient_id IN (SELECT unnest($2::VARCHAR[]))
)
