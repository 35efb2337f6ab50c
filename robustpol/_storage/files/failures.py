"""Marks of the failures that the published warehouse could not be told of, as on a full disk.

A mark is an empty file, which takes no space.
"""

from contextlib import suppress

from robustpol._core import create_empty
from robustpol._storage.files.paths import OutputPaths

_SUFFIX = ".failed"


def mark_failed(paths: OutputPaths, flow: str) -> None:
    """Leaves the flow's mark. If not even an empty file can be made, one that can be spared is renamed."""
    mark = paths.folder / f"{flow}{_SUFFIX}"
    try:
        create_empty(mark)
    except OSError:
        with suppress(OSError):
            paths.last_published.replace(mark)


def clear_mark(paths: OutputPaths, flow: str) -> None:
    (paths.folder / f"{flow}{_SUFFIX}").unlink(missing_ok=True)


def marked_flows(paths: OutputPaths) -> list[str]:
    return sorted(mark.stem for mark in paths.folder.glob(f"*{_SUFFIX}"))
