"""The input gate: finds sources and stages their rows, typed, in DuckDB."""
