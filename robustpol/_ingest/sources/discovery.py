"""Finds the files that a source names."""

import glob
import os
import re
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path, PurePosixPath

from robustpol._core import InputError
from robustpol._ingest.formats.archives import data_members
from robustpol._ingest.formats.suffixes import DATA_SUFFIXES, NAMED_SUFFIXES, data_suffix

# Left by editors and by transfers that have not finished.
_SCRATCH_PREFIXES = (".", "~")
_SCRATCH_SUFFIXES = (".tmp", ".part", ".partial", ".filepart", ".crdownload", "~")

NameOrder = tuple[list[list[str | int]], Path]


@dataclass(frozen=True)
class SourceFile:
    """A file, or an archive's ``member``. ``name`` is relative to the study file, so that a study can be moved."""

    path: Path
    name: str
    member: str | None = None


def find_files(source: str, folder: Path, output: Path) -> list[SourceFile]:
    """The files of a path, folder or glob, by name. An empty folder, or a glob with no match, gives none.

    An archive is like a folder: extract.zip/*.csv names some of its files.
    """
    archive, inner = found.groups() if (found := re.fullmatch(r"(?i)(.*?\.zip)/(.+)", source)) else (source, None)
    if (folder / Path(archive).expanduser()).is_dir():
        archive, inner = source, None
    return [member for file in _on_disk(archive, folder, output) for member in _members(file, inner)]


def passed_over(source: str, folder: Path) -> list[str]:
    """The files of a source's folder that may be data, and are read only if the source names them."""
    path = folder / Path(source).expanduser()
    files = [file for file in path.iterdir() if data_suffix(file) in NAMED_SUFFIXES] if path.is_dir() else []
    return sorted(file.name for file in files if file.is_file() and not file.name.startswith(_SCRATCH_PREFIXES))


def _members(file: SourceFile, pattern: str | None) -> list[SourceFile]:
    if file.path.suffix.lower() != ".zip":
        return [file]
    try:
        members = data_members(file.path)
    except InputError:
        # It may be still arriving. If it is not, reading it says what is wrong.
        return [file]
    if pattern:
        members = [name for name in members if PurePosixPath(name.lower()).match(pattern.lower())]
    if pattern and not members:
        raise InputError(f"{file.name} holds no data file {pattern}. Correct the name in the study file.")
    in_order = sorted(members, key=lambda name: name_order(Path(name)))
    return [SourceFile(file.path, f"{file.name}/{name}", name) for name in in_order] or [file]


def _on_disk(source: str, folder: Path, output: Path) -> list[SourceFile]:
    """The source's files. A folder that is absent or closed is a fault, since it may be an unmounted share."""
    pattern = Path(source).expanduser()
    path = folder / pattern
    if path.is_file():
        return [_named(path, folder)]
    if path.is_dir():
        found = [file for file in path.iterdir() if data_suffix(file) in DATA_SUFFIXES]
    elif glob.has_magic(source):
        _check_folder(folder.joinpath(*takewhile(lambda part: not glob.has_magic(part), pattern.parts)))
        found = [folder / match for match in glob.glob(str(pattern), root_dir=folder, recursive=True)]  # noqa: PTH207
    else:
        raise InputError(f"The source {path} does not exist. Paths are relative to the study file.")
    return [
        _named(file, folder)
        for file in sorted(found, key=name_order)
        if file.is_file()
        and not file.name.startswith(_SCRATCH_PREFIXES)
        and not file.name.endswith(_SCRATCH_SUFFIXES)
        and output not in file.parents
    ]


def _check_folder(root: Path) -> None:
    """Refuses a folder that cannot be read, which a glob would pass over in silence."""
    try:
        os.scandir(root).close()
    except OSError as error:
        raise InputError(
            f"The source's folder {root} cannot be read: {error.strerror}. Create it, mount its share or open it to "
            "this user. Paths are relative to the study file."
        ) from None


def name_order(path: Path) -> NameOrder:
    """A sort key: month-9 comes before month-10, and extract before extract-2, in any letter case and format."""
    stem = path.name.lower().removesuffix(".gz").removesuffix(data_suffix(path))
    # Splitting leaves text at even places and digits at odd ones, so like is compared with like.
    runs = [re.split(r"(\d+)", part.casefold()) for part in (*path.parts[:-1], stem)]
    return [[int(run) if place % 2 else run for place, run in enumerate(part)] for part in runs], path


def _named(path: Path, folder: Path) -> SourceFile:
    name = path.relative_to(folder) if path.is_relative_to(folder) else path
    return SourceFile(path, os.fsencode(name.as_posix()).decode(errors="replace"))
