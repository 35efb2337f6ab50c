"""Imports a library that only an optional extra installs."""

from importlib import import_module
from typing import Any

from robustpol._core.errors import RobustpolError


def missing_extra(purpose: str, extra: str) -> RobustpolError:
    return RobustpolError(
        f"{purpose} needs robustpol's '{extra}' extra. In robustpol's source folder, run: pip install '.[{extra}]'"
    )


def import_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise missing_extra(purpose, extra) from None
