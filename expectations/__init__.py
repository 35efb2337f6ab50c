"""The base Great Expectations suites, as JSON."""
