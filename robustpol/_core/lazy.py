"""Lazy exports, so that a package can list what it offers and a command still loads only what it uses."""

import ast
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any


@cache
def exports(init_file: str) -> dict[str, str]:
    """The module of each name that an ``__init__.py`` imports under ``if TYPE_CHECKING``."""
    (block,) = (node for node in ast.parse(Path(init_file).read_bytes()).body if isinstance(node, ast.If))
    return {
        name.name: str(line.module) for line in block.body if isinstance(line, ast.ImportFrom) for name in line.names
    }


def lazy_exports(package: str, init_file: str) -> Callable[[str], Any]:
    """A package's ``__getattr__`` (PEP 562), which imports each of its exports on first use."""

    def load(name: str) -> Any:
        # Python itself goes on to look for one of the package's own modules.
        if (module := exports(init_file).get(name, package)) == package:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(__import__(module, fromlist=[name]), name)

    return load
