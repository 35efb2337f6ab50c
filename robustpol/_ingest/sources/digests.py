"""Hashes source files, and remembers the large ones so that a run need not read what it has seen."""

import hashlib
import json
import time
from contextlib import suppress
from pathlib import Path

from robustpol._core import MAX_FILE_BYTES, InputError, create_empty
from robustpol._ingest.sources.discovery import SourceFile

LARGE_FILE_BYTES = 10_000_000

# A file system's clock may tick this slowly, so a younger file could change again and keep its times.
CLOCK_TICK_SECONDS = 3


def content_hashes(files: list[SourceFile], memory: Path | None) -> list[str]:
    """Each file's SHA-256. ``memory`` is a cache, which may be lost at any time."""
    known: dict[str, str] = {}
    with suppress(OSError, ValueError, TypeError):
        known = dict(json.loads(memory.read_bytes())) if memory else {}
    hashes, kept, whole = [], {}, dict[Path, str]()
    for file in files:
        status = file.path.stat()
        if status.st_size > MAX_FILE_BYTES:
            raise InputError(
                f"{file.name} is larger than {MAX_FILE_BYTES // 10**9} GB. Have it split into several files."
            )
        # Unlike the time of modification, that of the last change cannot be set back by whoever writes.
        key = repr((file.name, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
        is_steady = time.time() - status.st_ctime > CLOCK_TICK_SECONDS
        if key not in known and file.path not in whole:
            with file.path.open("rb") as stream:
                whole[file.path] = hashlib.file_digest(stream, "sha256").hexdigest()
        hashes.append(known.get(key) or _of_member(whole[file.path], file.member))
        if is_steady and status.st_size > LARGE_FILE_BYTES:
            kept[key] = hashes[-1]
    if memory and kept != known:
        with suppress(OSError):
            create_empty(memory)
            memory.write_text(json.dumps(kept))
    return hashes


def _of_member(digest: str, member: str | None) -> str:
    return digest if member is None else hashlib.sha256(f"{digest}/{member}".encode(errors="replace")).hexdigest()
