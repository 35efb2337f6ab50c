"""Prepares a history: the gate for features, the records in their seeded order, and known propensities."""
