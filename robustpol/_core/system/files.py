"""Writing files that hold patient data: whole or not at all, and never world-readable."""

import os
from pathlib import Path

FILE_MODE = 0o640
FOLDER_MODE = 0o750


def make_folder(path: Path, mode: int = FOLDER_MODE) -> None:
    """Create the folder if it is absent. A folder that exists keeps the permissions its owner gave it."""
    path.mkdir(mode=mode, parents=True, exist_ok=True)


def create_empty(path: Path) -> None:
    """Replace ``path`` with an empty file that is closed to others before anything is written to it."""
    path.unlink(missing_ok=True)
    path.touch(mode=FILE_MODE)


def flush(path: Path) -> None:
    """Wait until the file, or the folder's list of names, is on disk."""
    if path.is_dir() and os.name == "nt":
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def move_into_place(finished: Path, target: Path) -> None:
    """Rename a finished file or folder, so that readers see all of it or none, also after a power cut."""
    for path in [*finished.iterdir(), finished] if finished.is_dir() else [finished]:
        flush(path)
    finished.replace(target)
    flush(target.parent)
