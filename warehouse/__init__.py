"""SQL: the migrations, the published views and the statements that the pipeline runs."""
