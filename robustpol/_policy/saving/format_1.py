"""Reads a folder of format 1 as one of format 2, in memory. The folder itself never changes.

Formats 3 and 4 only add fields with defaults, and new forms of outcome model.
"""

from typing import Any

import numpy as np


def upgraded_manifest(document: dict[str, Any]) -> dict[str, Any]:
    """The manifest as of format 2. Format 1 lists an outcome model for each option, or None for one left out."""
    plan = dict(document["blueprint"]["rule"])
    if plan["method"] == "on-policy":
        models = {option: model for option, model in enumerate(plan.pop("outcomes")) if model}
        outcomes = {"kind": "separate", "modelled": list(models), "options": list(models.values())}
        plan["adviser"] = {"outcomes": outcomes} if models else None
    return document | {"blueprint": document["blueprint"] | {"rule": plan}}


def upgraded_arrays(arrays: dict[str, Any]) -> dict[str, Any]:
    return {"is_close_call": np.zeros(len(arrays["cost"]), dtype=bool)} | arrays
