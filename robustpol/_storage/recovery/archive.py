"""The backup: a ZIP archive of the published warehouse, the model folders, the journal and the lots."""

import re
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from robustpol._core import RobustpolError, UsageError, create_empty, make_folder, move_into_place
from robustpol._storage.files.paths import OutputPaths

_COMMENT = b"robustpol backup, format 1"
_MODEL_FILE = re.compile(r"models/v\d+/\w[\w.-]*")
# A run that prunes or an erasure that rewrites a model spoils a try.
_TRIES = 3


def write_archive(paths: OutputPaths, file: Path) -> None:
    """Writes it whole or not at all, without waiting for the writer."""
    if file.resolve().is_relative_to(paths.folder.resolve()):
        raise UsageError(f"{file} is inside the output folder, and would be lost with it. Choose another place.")
    if not file.parent.is_dir():
        raise UsageError(f"There is no folder {file.parent}. Make it, or choose another place.")
    if file.exists() and not _is_archive(file):
        raise UsageError(f"{file} exists and is not a backup, so it is left as it is. Give the name of a new file.")
    draft = file.with_name(f".{file.name}.partial")
    try:
        for _ in range(_TRIES):
            create_empty(draft)
            draft.chmod(0o600)
            if _pack(paths, draft):
                move_into_place(draft, file)
                return
    finally:
        draft.unlink(missing_ok=True)
    raise RobustpolError("The models kept changing during the backup, so none is written. Try again.")


def unpack(file: Path, paths: OutputPaths) -> None:
    """Makes a new output folder from an archive, or from a warehouse file and any ``models`` beside it."""
    if not file.is_file():
        raise UsageError(f"There is no file {file}. Give one that `robustpol backup` wrote.")
    make_folder(paths.private)
    try:
        if _is_archive(file):
            _extract(file, paths)
        elif _is_warehouse(file):
            _copy(file, paths.warehouse)
            if (log := Path(f"{file}.wal")).exists():
                _copy(log, Path(f"{paths.warehouse}.wal"))
            for path in _model_files(OutputPaths(file.parent)):
                _copy(path, paths.folder / path.relative_to(file.parent))
        else:
            raise zipfile.BadZipFile
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError):
        raise RobustpolError(
            f"{file} is damaged, or is no backup that this robustpol can read. Nothing is changed. Try another."
        ) from None


def _members(paths: OutputPaths) -> dict[str, Path]:
    return {"journal.json": paths.journal, "lots.csv": paths.lots}


def _pack(paths: OutputPaths, draft: Path) -> bool:
    """Returns whether the models stayed as they were. Those of the open warehouse are then all in the archive."""
    with suppress(FileNotFoundError), zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.comment = _COMMENT
        before = set(_stamps(paths))
        with paths.published.open("rb") as warehouse, archive.open("warehouse.duckdb", "w", force_zip64=True) as member:
            shutil.copyfileobj(warehouse, member)
        for path in _model_files(paths):
            archive.write(path, path.relative_to(paths.folder).as_posix())
        for name, path in _members(paths).items():
            with suppress(FileNotFoundError):
                archive.writestr(name, path.read_bytes())
        return before <= set(_stamps(paths))
    return False


def _extract(file: Path, paths: OutputPaths) -> None:
    """Takes only the members that a backup has, so that no name leads out of the folder."""
    with zipfile.ZipFile(file) as archive:
        names = archive.namelist()
        places = {"warehouse.duckdb": paths.warehouse} | {n: p for n, p in _members(paths).items() if n in names}
        places |= {name: paths.folder / name for name in names if _MODEL_FILE.fullmatch(name)}
        for name, place in places.items():
            with archive.open(name) as member, _new(place).open("wb") as copy:
                shutil.copyfileobj(member, copy)


def _model_files(paths: OutputPaths) -> list[Path]:
    return sorted(path for path in paths.models.glob("v*/*") if path.is_file() and path.suffix != ".partial")


def _stamps(paths: OutputPaths) -> Iterator[tuple[Path, int]]:
    return ((path, path.stat().st_ino) for path in _model_files(paths))


def _copy(source: Path, target: Path) -> None:
    shutil.copyfile(source, _new(target))


def _new(path: Path) -> Path:
    for folder in (path.parent.parent, path.parent):
        make_folder(folder)
    create_empty(path)
    return path


def _is_archive(file: Path) -> bool:
    with suppress(zipfile.BadZipFile, IsADirectoryError), zipfile.ZipFile(file) as archive:
        return archive.comment == _COMMENT
    return False


def _is_warehouse(file: Path) -> bool:
    with file.open("rb") as content:
        return content.read(12).endswith(b"DUCK")
