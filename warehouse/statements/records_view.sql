-- The placeholder takes one column for each of the study's features.
CREATE OR REPLACE VIEW records AS
SELECT record_id, decision, outcome {features}
FROM store.current_records
WHERE outcome IS NOT NULL;
