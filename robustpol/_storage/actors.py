"""Who did it, for the audit trails."""

from robustpol._storage.registry import current_user


def pipeline_actor() -> str:
    return f"pipeline, run by {current_user()}"
