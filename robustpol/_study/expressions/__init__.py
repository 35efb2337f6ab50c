"""The study's SQL expressions over one row of a source: checked, typed, and turned into SQL over staged columns."""
