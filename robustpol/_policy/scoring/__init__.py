"""A finished model, and the one implementation of scoring. It imports nothing of training."""
