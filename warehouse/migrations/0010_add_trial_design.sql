-- site is where a record comes from, and assigned_at when its option was really given. Both are NULL where the study
-- does not ask for them. A record's list others now ends with a flag for each competing event.
ALTER TABLE store.records ADD COLUMN site VARCHAR;
ALTER TABLE store.records ADD COLUMN assigned_at TIMESTAMP;

-- The chance of each competing event under the decision.
ALTER TABLE store.decisions ADD COLUMN competing_risks DOUBLE[];

-- The option that a verdict's reason warns of. NULL if it is about the model as a whole.
ALTER TABLE store.verdicts ADD COLUMN option VARCHAR;
