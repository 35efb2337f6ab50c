-- The placeholder takes one column for each of the study's features, and then those of its outcomes.
CREATE OR REPLACE VIEW records AS
SELECT record_id, decision, outcome {features}
FROM store.current_records
WHERE has_outcome;
