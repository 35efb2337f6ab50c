"""Tells whether a file is still being written."""

import os
import signal
import sys
import time
from pathlib import Path
from typing import Literal

from robustpol._ingest.formats.suffixes import TEXT_SUFFIXES

Stamp = tuple[int, int]

# Where a writer would be hidden, a run waits until a file has been still for this long,
HIDDEN_WRITER_SECONDS = 30
# and leaves text that ends in mid-line to later runs for this long.
MID_LINE_SECONDS = 600


def stamp(path: Path) -> Stamp:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def has_settled(path: Path, seen: Stamp, seconds: float) -> bool:
    """Whether the file is as it was ``seen``, and has been so for ``seconds``. It waits out a young file."""
    time.sleep(seconds_to_settle(path, seen, seconds))
    return stamp(path) == seen and not is_unfinished(path, seen, seconds)


def seconds_to_settle(path: Path, seen: Stamp, seconds: float) -> float:
    """How much longer a file must be still. Where its writer would be hidden, that is more than ``seconds``."""
    if _calls_for_care(path, seconds):
        seconds = max(seconds, HIDDEN_WRITER_SECONDS)
    # A file server's clock may run ahead, so a date in the future counts as now.
    return min(max(seconds - _age(seen), 0), seconds)


def is_unfinished(path: Path, seen: Stamp, seconds: float) -> bool:
    """Whether a file is open for writing, or looks as if a hidden writer had paused."""
    # A date far ahead must not hold the file back until it has come.
    is_recent = abs(_age(seen)) < MID_LINE_SECONDS
    return _writer(path) == "present" or (is_recent and _calls_for_care(path, seconds) and ends_in_mid_line(path))


def _calls_for_care(path: Path, seconds: float) -> bool:
    """Whether it is another user's file, whose writer would be hidden. A ``seconds`` of 0 waives that."""
    return seconds > 0 and path.stat().st_uid != os.geteuid() and _writer(path) == "hidden"


def ends_in_mid_line(path: Path) -> bool:
    """Whether a text lacks its last line break, as when its transfer stalls. Some programs end whole files so."""
    # The readers of the other formats refuse a file that is cut short.
    if path.suffix.lower() not in TEXT_SUFFIXES:
        return False
    with path.open("rb") as stream:
        stream.seek(max(stream.seek(0, os.SEEK_END) - 4, 0))
        # UTF-16 pads a line's end with a zero, and DOS programs add Ctrl-Z.
        return not stream.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))


def _age(seen: Stamp) -> float:
    return time.time() - seen[1] / 1e9


def _writer(path: Path) -> Literal["present", "none seen", "hidden"]:
    """Whether the file is open for writing, if only by a writer that has paused: Linux then refuses a read lease.

    Only the file's owner, or a process with CAP_LEASE, may ask. Nothing else tells: /proc hides other users' open
    files, and lists locks, which few writers take.
    """
    if sys.platform != "linux":
        return "none seen"
    import fcntl

    descriptor = os.open(path, os.O_RDONLY)
    try:
        # A writer arriving during the lease signals this process. SIGURG is ignored, where SIGIO would kill it.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return "present" if isinstance(error, BlockingIOError) and _is_local(path) else "hidden"
    finally:
        os.close(descriptor)
    return "none seen"


def _is_local(path: Path) -> bool:
    """Whether the disk is local. NFS and SMB refuse leases for other reasons, which must not hold a file back."""
    device = path.stat().st_dev
    for mount in Path("/proc/self/mountinfo").read_text().splitlines():
        if mount.split()[2] == f"{os.major(device)}:{os.minor(device)}":
            return not mount.partition(" - ")[2].startswith(("nfs", "cifs", "smb", "9p", "fuse", "ceph", "lustre"))
    return True
