"""Turns features and dates into the numbers that the models take."""
