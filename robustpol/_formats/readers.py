"""Picks a file's reader, by its first bytes where they tell and otherwise by its name."""

from collections.abc import Sequence
from pathlib import Path

from robustpol._errors import InputError
from robustpol._formats.decoding import open_bytes
from robustpol._formats.delimited import read_delimited
from robustpol._formats.excel import read_excel
from robustpol._formats.json_lines import read_json_lines
from robustpol._formats.parquet import read_parquet
from robustpol._formats.statistical import STATISTICAL_FORMATS, read_statistical
from robustpol._formats.suffixes import data_suffix
from robustpol._formats.table import Table
from robustpol._study.sources import Reading

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def open_table(path: Path, reading: Reading, wanted: Sequence[str]) -> Table:
    """``wanted`` names columns that the header must have, by which it is found."""
    with open_bytes(path) as stream:
        start = stream.read(64)
    suffix = data_suffix(path)
    is_binary = start.startswith((_ZIP, _OLE, b"PAR1")) or suffix in STATISTICAL_FORMATS
    if suffix in (".zip", ".7z", ".bz2", ".xz") or (is_binary and path.suffix.lower() == ".gz"):
        raise InputError("it is an archive, and only gzipped text is read as it is. Unpack it first.")
    if start.startswith((_ZIP, _OLE)):
        return read_excel(path, reading, wanted, is_legacy=start.startswith(_OLE))
    if start.startswith(b"PAR1") or suffix in (".parquet", ".pq"):
        return read_parquet(path)
    if suffix in STATISTICAL_FORMATS:
        return read_statistical(path, reading)
    if suffix in (".jsonl", ".ndjson", ".json"):
        return read_json_lines(path, reading)
    # Many systems export plain text under the name .xls.
    return read_delimited(path, reading, wanted)
