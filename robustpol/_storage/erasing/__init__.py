"""Takes erased people out of the tables and the model folders, and recognises them afterwards by salted hashes."""
