"""What the registry records of a model: its diagnostics, its evaluation, and the gates that judge both."""
