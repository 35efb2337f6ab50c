"""Writes and reads the model folder, in every released format."""
