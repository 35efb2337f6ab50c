import bz2
import gzip
import io
import lzma
import zipfile

import pytest

from robustpol._core.errors import InputError
from robustpol._ingest.formats import archives
from tests.ingest.formats.test_readers import WRITERS
from tests.intakes import CLEAN, RECORDS


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def read(desk, content, name="a.zip", inner=""):
    return desk.read(content, name, history={"source": f"history/{name}{inner}"})


@pytest.mark.parametrize("name", ["a.xlsx", "narrow.parquet", "a.dta", "a.ndjson.gz"])
def test_any_format_is_read_from_an_archive(desk, name):
    WRITERS[name](desk.folder / name)
    members = {f"export/{name}": (desk.folder / name).read_bytes(), f"__MACOSX/._{name}": "x", "notes.pdf": "x"}
    assert read(desk, zipped(members)) == RECORDS


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_a_compressed_file_is_read_and_refused_when_cut_short(desk, suffix, module):
    packed = module.compress(CLEAN.encode())
    assert read(desk, packed, f"a.csv.{suffix}") == RECORDS
    with pytest.raises(InputError, match="cut short"):
        read(desk, packed[:-9], f"a.csv.{suffix}")


def test_an_archive_is_like_a_folder(desk):
    assert read(desk, zipped({"visits.csv": CLEAN, "codes.csv": "code\n1\n"}), inner="/vis*.csv") == RECORDS
    assert desk.rows("SELECT source FROM deliveries") == [("history/a.zip/visits.csv",)]


def test_a_members_name_is_never_a_place_to_write(desk):
    assert read(desk, zipped({"../beside.csv": CLEAN})) == RECORDS
    assert sorted(path.name for path in desk.folder.rglob("*")) == ["a.zip", "history", "study.toml"]


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("MAX_ARCHIVE_MEMBERS", 1, "more than 1 files"),
        ("MAX_FILE_BYTES", 1000, "unpacks to more than 0 GB"),
        ("SMALL_UNPACKED_BYTES", 1000, "500 times its size"),
    ],
)
def test_an_archive_past_a_limit_is_refused(desk, monkeypatch, limit, value, message):
    monkeypatch.setattr(archives, limit, value)
    text = CLEAN + "\n" * 10**6
    with pytest.raises(InputError, match=message):
        read(desk, zipped({"a.csv": text, "notes.pdf": "x"}))
    if "BYTES" in limit:
        with pytest.raises(InputError, match=message):
            read(desk, gzip.compress(text.encode()), "a.csv.gz")
