"""Turns off the usage reporting that the libraries underneath have on by default."""

import os

_OFF = {
    "DO_NOT_TRACK": "1",
    "GX_ANALYTICS_ENABLED": "false",
    "ORT_DISABLE_TELEMETRY": "1",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
}


def turn_off_telemetry() -> None:
    """Turns off the telemetry of ONNX Runtime, Prefect and Great Expectations. Call before importing them."""
    os.environ.update(_OFF)
