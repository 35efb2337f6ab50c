"""Files for running robustpol as a service: see docs/operations.md."""
