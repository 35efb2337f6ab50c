"""Packages use each other only through what their ``__init__.py`` offers."""

import ast
import tomllib
from collections import defaultdict
from importlib import import_module
from pathlib import Path

import pytest

from robustpol._core.lazy import exports

ROOT = Path(__file__).parents[1]
PACKAGES = sorted(path.parent.name for path in ROOT.glob("robustpol/*/__init__.py") if path.parent.name != "_cli")


@pytest.fixture(scope="module")
def used():
    """By package, the (module, name) pairs that the rest of the source imports from it."""
    found = defaultdict(set)
    for file in [*ROOT.glob("robustpol/**/*.py"), *ROOT.glob("flows/*.py")]:
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("robustpol._"):
                package = node.module.split(".")[1]
                if package not in file.relative_to(ROOT).parts and node.module != "robustpol._core.lazy":
                    found[package] |= {(node.module, name.name) for name in node.names}
    return found


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_offers_exactly_what_the_others_use(used, package):
    module = import_module(f"robustpol.{package}")
    assert used[package] == {(module.__name__, name) for name in exports(module.__file__)}


def test_the_wheel_lists_every_folder():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert {".".join(path.parent.relative_to(ROOT).parts) for path in ROOT.glob("robustpol/**/__init__.py")} <= set(
        listed
    )
