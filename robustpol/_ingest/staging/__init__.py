"""Judges a table's cells by what the study says they are, and stages them, typed, in DuckDB."""
