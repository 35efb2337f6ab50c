"""Watches a model at work: whether its limits hold, and whether the cases still look like its history."""
