"""The Prefect flows. They take a study file's path, because Prefect stores a flow's parameters."""

from robustpol._core import turn_off_telemetry

turn_off_telemetry()

from robustpol.flows._pipeline import refresh, score  # noqa: E402

__all__ = ["refresh", "score"]
