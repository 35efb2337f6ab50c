"""Picks a file's reader, by its first bytes where they tell and otherwise by its name."""

import re
from collections.abc import Sequence
from pathlib import Path

from robustpol._core import InputError, listing
from robustpol._ingest.formats.archives import ZIP, Unpacked, data_members, is_workbook, open_bytes
from robustpol._ingest.formats.delimited import read_delimited
from robustpol._ingest.formats.excel import read_excel
from robustpol._ingest.formats.json_objects import read_json
from robustpol._ingest.formats.parquet import read_parquet
from robustpol._ingest.formats.statistical import STATISTICAL_FORMATS, read_statistical
from robustpol._ingest.formats.suffixes import unpacked_suffix
from robustpol._ingest.formats.table import Table
from robustpol._ingest.formats.web_page import read_web_page
from robustpol._study import Reading

_OLE = b"\xd0\xcf\x11\xe0"
_OTHER_ARCHIVES = re.compile(rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar(\x0000|  \0)", re.DOTALL)


def open_table(path: Path, reading: Reading, wanted: Sequence[str], member: str | None = None) -> Table:
    """Opens a file, or an archive's ``member``. Its header is found by the ``wanted`` columns."""
    if member is None and _start(path, is_unpacked=False).startswith(ZIP) and not is_workbook(path):
        members = data_members(path)
        if len(members) != 1:
            held = f"{listing(members)}. Unpack the one to read" if members else "no data file. Have it sent again"
            raise InputError(f"it holds {held}.")
        member = members[0]
    copies = [] if member is None else [Unpacked(path, member)]
    suffix, path = unpacked_suffix(member or path.name), copies[0].path if copies else path
    start = _start(path, is_unpacked=True)
    is_binary = start.startswith((ZIP, _OLE, b"PAR1")) or suffix in STATISTICAL_FORMATS
    if is_binary and start != _start(path, is_unpacked=False):
        copies.append(Unpacked(path, None))
    table = _read(copies[-1].path if copies else path, start, suffix, reading, wanted)
    table.copies = copies
    return table


def _start(path: Path, is_unpacked: bool) -> bytes:
    with open_bytes(path) if is_unpacked else path.open("rb") as stream:
        return stream.read(1024)


def _read(path: Path, start: bytes, suffix: str, reading: Reading, wanted: Sequence[str]) -> Table:
    if _OTHER_ARCHIVES.match(start) or (start.startswith(ZIP) and not is_workbook(path)):
        raise InputError(
            "it is an archive in another, or of a kind other than ZIP, gzip, bzip2 and xz. Unpack it first."
        )
    if start.startswith((ZIP, _OLE)):
        return read_excel(path, reading, wanted, is_legacy=start.startswith(_OLE))
    if start.startswith(b"PAR1") or suffix in (".parquet", ".pq"):
        return read_parquet(path)
    if suffix in STATISTICAL_FORMATS:
        return read_statistical(path, suffix, reading)
    # Many systems export plain text or a web page under the name .xls.
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower()
    if suffix in (".jsonl", ".ndjson", ".json") or re.match(rb'(\[\s*)?\{\s*"[^"]*"\s*:', text):
        return read_json(path, reading, wanted)
    if text.startswith(b"<") and re.search(rb"<(!doctype html|html|table|meta|style)\b", text):
        return read_web_page(path, reading, wanted)
    if text.startswith(b"<?xml"):
        raise InputError("it is XML, which is not read. Have it saved as .xlsx or CSV.")
    return read_delimited(path, reading, wanted)
