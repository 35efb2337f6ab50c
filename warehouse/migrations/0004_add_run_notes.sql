-- What the run had to say, as a JSON list of objects with a text and is_serious. NULL if it had nothing.
ALTER TABLE store.runs ADD COLUMN notes JSON;
