"""The machine and what lies beyond it: files, cores, DuckDB, other databases and optional packages."""
