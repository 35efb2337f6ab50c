"""Tells whether a file is still being written."""

import os
import signal
import sys
import time
from pathlib import Path

Stamp = tuple[int, int]


def stamp(path: Path) -> Stamp:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def has_settled(path: Path, seen: Stamp, seconds: float) -> bool:
    """Whether the file is as it was ``seen``, and has been so for ``seconds``. It waits out a young file."""
    age = time.time() - seen[1] / 1e9
    # A file server's clock may run ahead, so a date in the future counts as now.
    time.sleep(min(max(seconds - age, 0), seconds))
    return stamp(path) == seen and not _is_open_for_writing(path)


def _is_open_for_writing(path: Path) -> bool:
    """Linux refuses a read lease on such a file, which shows a writer that has only paused.

    Elsewhere, and for another user's file, there is no telling.
    """
    if sys.platform != "linux":
        return False
    import fcntl

    descriptor = os.open(path, os.O_RDONLY)
    try:
        # A writer arriving during the lease signals this process. SIGURG is ignored, where SIGIO would kill it.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return isinstance(error, BlockingIOError) and _is_local(path)
    finally:
        os.close(descriptor)
    return False


def _is_local(path: Path) -> bool:
    """NFS and SMB refuse leases for reasons of their own, which must not hold a file back for ever."""
    device = path.stat().st_dev
    for mount in Path("/proc/self/mountinfo").read_text().splitlines():
        if mount.split()[2] == f"{os.major(device)}:{os.minor(device)}":
            return not mount.partition(" - ")[2].startswith(("nfs", "cifs", "smb", "9p", "fuse", "ceph", "lustre"))
    return True
