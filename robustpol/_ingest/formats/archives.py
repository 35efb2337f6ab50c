"""Opens ZIP archives and compressed files, within limits. A member's name is never used as a path."""

import bz2
import gzip
import io
import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from robustpol._core import MAX_ARCHIVE_MEMBERS, MAX_FILE_BYTES, MAX_PACKING, SMALL_UNPACKED_BYTES, InputError
from robustpol._ingest.formats.suffixes import KNOWN_SUFFIXES, data_suffix

ZIP = b"PK\x03\x04"
_COMPRESSIONS: dict[bytes, tuple[str, Any]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh91AY": ("bzip2", bz2.open),
    b"\xfd7zXZ\0": ("xz", lzma.open),
}


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """Opens a file's bytes, and unpacks a compressed one as it is read."""
    with path.open("rb") as stream:
        start = stream.peek(8)[:8]
        # The fourth byte of bzip2 is its block size.
        start = start[:3] + b"9" + start[4:] if start.startswith(b"BZh") else start
        found = [entry for mark, entry in _COMPRESSIONS.items() if start.startswith(mark)]
        if not found:
            yield stream
            return
        name, unpack = found[0]
        yield io.BufferedReader(_Limited(unpack(stream), path.stat().st_size, name), 1 << 20)


def is_workbook(path: Path) -> bool:
    """Whether a ZIP archive is a workbook, which has the same limits as any other."""
    with _open_zip(path) as archive:
        if found := any(name.lower().endswith(("/workbook.xml", "/workbook.bin")) for name in archive.namelist()):
            _check_size(sum(member.file_size for member in archive.infolist()), path.stat().st_size)
    return found


def data_members(path: Path) -> list[str]:
    with _open_zip(path) as archive:
        written = [member.filename for member in archive.infolist() if not member.is_dir()]
    if len(set(written)) < len(written):
        raise InputError("it holds two files of one name. Have it packed again.")
    shown = [name for name in written if not PurePosixPath(name).name.startswith((".", "~"))]
    return shown if len(shown) == 1 else [name for name in shown if data_suffix(Path(name)) in KNOWN_SUFFIXES]


class Unpacked:
    """A member, or a compressed file's content, at ``path`` for as long as this object lives.

    On Linux the file has no name in any folder, so not even a crash leaves it behind.
    """

    def __init__(self, packed: Path, member: str | None) -> None:
        descriptors = Path("/proc/self/fd")
        self._file = (tempfile.TemporaryFile if descriptors.is_dir() else tempfile.NamedTemporaryFile)()
        self.path = descriptors / str(self._file.fileno()) if descriptors.is_dir() else Path(self._file.name)
        if member is None:
            with open_bytes(packed) as stream:
                shutil.copyfileobj(stream, self._file)
        else:
            with _open_zip(packed) as archive:
                self._copy(archive, archive.getinfo(member))
        self._file.flush()

    def __del__(self) -> None:
        self._file.close()

    def _copy(self, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
        if member.flag_bits & 1:
            raise InputError("it is locked with a password. Unpack it first.")
        # zipfile gives no more than the stated size.
        _check_size(member.file_size, member.compress_size)
        with archive.open(member) as stream:
            shutil.copyfileobj(stream, self._file)


@contextmanager
def _open_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            if len(archive.infolist()) > MAX_ARCHIVE_MEMBERS:
                raise InputError(f"it holds more than {MAX_ARCHIVE_MEMBERS:,} files. Have it split, or unpack it.")
            yield archive
    except NotImplementedError:
        raise InputError("it is packed in a way that only some programs know. Unpack it first.") from None
    except (zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError, UnicodeError):
        raise InputError("it is cut short or damaged. Have it sent again.") from None


def _check_size(unpacked: int, packed: int) -> None:
    if unpacked > MAX_FILE_BYTES:
        raise InputError(f"it unpacks to more than {MAX_FILE_BYTES // 10**9} GB. Have it split into several files.")
    if unpacked > max(SMALL_UNPACKED_BYTES, MAX_PACKING * packed):
        raise InputError(
            f"it unpacks to more than {MAX_PACKING} times its size, as real data does not. If it is sound, unpack it."
        )


class _Limited(io.RawIOBase):
    def __init__(self, stream: io.BufferedIOBase, packed: int, compression: str) -> None:
        self._stream, self._packed, self._compression, self._given = stream, packed, compression, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count = self._stream.readinto(buffer)
        except (EOFError, OSError, zlib.error, lzma.LZMAError):
            raise InputError(
                f"its {self._compression} compression is cut short or damaged. Have it sent again."
            ) from None
        self._given += count
        _check_size(self._given, self._packed)
        return count
