-- The refused rows of the ids in $1, for the role $2, stay without their id, so that each delivery's counts still add up.
UPDATE store.quarantine
SET id = NULL, column_name = NULL, reason = $3
WHERE id IN (SELECT unnest($1::VARCHAR[]))
    AND delivery_id IN (SELECT delivery_id FROM store.deliveries JOIN store.layouts USING (layout_id) WHERE role = $2)
