"""What the registry records of a model: the diagnostics that gate it, and the evaluation that informs people."""
