-- Bit k of close_options marks the model's option k, counted from 0, as one of those in a close call.
-- It is 0 for a clear recommendation, and NULL for other abstentions and from a model that does not tell.
ALTER TABLE store.decisions ADD COLUMN close_options BIGINT;

-- How many of the cases got a clear recommendation. NULL for abstentions and from a model that does not tell.
ALTER TABLE store.decision_counts ADD COLUMN clear_cases BIGINT;

-- Why the run trained this model. NULL for a model from before this migration.
ALTER TABLE store.models ADD COLUMN trained_because VARCHAR;
