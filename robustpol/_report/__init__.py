"""What people read: the report, the content of the Prefect artifacts, and the explanation of one decision."""
