"""Prepares a history: the check of the features, the records in their seeded order, and known propensities."""
