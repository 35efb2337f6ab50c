"""Validates staged rows with Great Expectations, and names the bad ones with their reasons."""
