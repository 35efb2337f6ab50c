"""Simulated populations, in which the truth is known: for the demo, the tests and the experiments."""
