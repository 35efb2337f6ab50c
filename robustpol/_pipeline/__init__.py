"""The steps of the pipeline, free of Prefect. Each imports its heavy libraries only when it has work."""
