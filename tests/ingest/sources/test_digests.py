import os
import time
from hashlib import sha256

import pytest

from robustpol._ingest.sources import digests
from robustpol._ingest.sources.discovery import SourceFile


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr(digests, "LARGE_FILE_BYTES", 0)
    monkeypatch.setattr(digests, "CLOCK_TICK_SECONDS", 0.05)
    (tmp_path / "a.csv").write_text("one")
    time.sleep(0.1)
    return SourceFile(tmp_path / "a.csv", "a.csv")


def test_an_unchanged_file_is_not_read_again(file, tmp_path, monkeypatch):
    first = digests.content_hashes([file], tmp_path / "memory")
    monkeypatch.delattr(digests.hashlib, "file_digest")
    assert digests.content_hashes([file], tmp_path / "memory") == first == [sha256(b"one").hexdigest()]


def test_a_change_that_keeps_the_size_and_the_date_is_seen(file, tmp_path):
    digests.content_hashes([file], tmp_path / "memory")
    before = file.path.stat()
    file.path.write_text("two")
    os.utime(file.path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert digests.content_hashes([file], tmp_path / "memory") == [sha256(b"two").hexdigest()]


def test_a_file_that_has_only_just_changed_is_not_remembered(file, tmp_path, monkeypatch):
    monkeypatch.setattr(digests, "CLOCK_TICK_SECONDS", 3600)
    digests.content_hashes([file], tmp_path / "memory")
    assert not (tmp_path / "memory").exists()


@pytest.mark.parametrize("damage", ["", '{"cut', "7"])
def test_a_damaged_memory_costs_only_time(file, tmp_path, damage):
    (tmp_path / "memory").write_text(damage)
    assert digests.content_hashes([file], tmp_path / "memory") == [sha256(b"one").hexdigest()]
