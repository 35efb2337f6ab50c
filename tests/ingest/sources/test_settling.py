"""One user uploads a file, and another reads it."""

import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager
from importlib.resources import files

import pytest

from robustpol._ingest.sources.settling import HIDDEN_WRITER_SECONDS, MID_LINE_SECONDS, ends_in_mid_line
from tests.conftest import program
from tests.sites import eventually

UPLOADER, READER = 61001, 61002
WHOLE, CUT = b"id,days\nA,12\n", b"id,days\nA,1"
UNIT = (files("robustpol.deployments") / "robustpol.service").read_text()

ASK = """
import sys; from pathlib import Path; from robustpol._ingest.sources.settling import has_settled, stamp
path = Path(sys.argv[1]); seen = stamp(path)
print("seen", flush=True); input(); print(has_settled(path, seen, float(sys.argv[2])))
"""


@pytest.fixture
def path(tmp_path):
    if sys.platform != "linux" or os.geteuid() != 0:
        pytest.skip("only root on Linux can act as two other users")
    os.chown(tmp_path, UPLOADER, UPLOADER)
    return tmp_path / "upload.csv"


@contextmanager
def uploading(path, content, still_for):
    """The uploader has written the content, and holds the file open."""
    command = ["sh", "-c", f"cat > {path.name}"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, cwd=path.parent, user=UPLOADER) as writer:
        writer.stdin.write(content)
        eventually(lambda: path.exists() and path.stat().st_size == len(content))
        os.utime(path, (time.time() - still_for,) * 2)
        yield writer.stdin


def as_reader(*capabilities):
    # The interpreter and the test's folder may be closed to other users. That capability allows no lease.
    granted = ",".join(f"+{name.lower().removeprefix('cap_')}" for name in ("CAP_DAC_OVERRIDE", *capabilities))
    command = [program("setpriv"), f"--reuid={READER}", f"--inh-caps={granted}", f"--ambient-caps={granted}"]
    if subprocess.run([*command, "true"]).returncode:
        pytest.skip("root lacks a capability here, as in many containers")
    return command


def is_taken(path, *capabilities, settle_seconds=2, meanwhile=lambda: None):
    command = [*as_reader(*capabilities), sys.executable, "-B", "-c", ASK, path, str(settle_seconds)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as reader:
        assert reader.stdout.readline() == "seen\n"
        print(file=reader.stdin, flush=True)
        meanwhile()
        return {"True\n": True, "False\n": False}[reader.stdout.read()]


def test_the_units_capabilities_show_another_users_writer_however_long_it_pauses(path):
    granted = " ".join(re.findall(r"^AmbientCapabilities=(.*)", UNIT, re.MULTILINE)).split()
    with uploading(path, WHOLE, still_for=86_400):
        assert not is_taken(path, *granted)
    assert is_taken(path, *granted)
    with uploading(path.with_name("unended.csv"), CUT, still_for=3):
        pass
    assert is_taken(path.with_name("unended.csv"), *granted)


def test_a_hidden_writer_that_pauses_for_longer_than_settle_seconds_is_waited_for(path):
    with uploading(path, WHOLE, still_for=HIDDEN_WRITER_SECONDS - 5) as upload:
        assert not is_taken(path, meanwhile=lambda: (time.sleep(0.5), upload.write(b"B,7\n")))


@pytest.mark.parametrize(
    ("content", "still_for", "settle_seconds", "expected"),
    [
        (CUT, MID_LINE_SECONDS - 60, 2, False),
        (b"", MID_LINE_SECONDS - 60, 2, False),
        (WHOLE, HIDDEN_WRITER_SECONDS, 2, True),
        (CUT, MID_LINE_SECONDS, 2, True),
        (CUT, 0, 0, True),
    ],
)
def test_another_users_text_that_ends_in_mid_line_is_left_for_a_while(
    path, content, still_for, settle_seconds, expected
):
    with uploading(path, content, still_for):
        assert is_taken(path, settle_seconds=settle_seconds) == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\n\x1a", ""])
def test_a_lines_end_is_known_in_every_spelling(tmp_path, encoding, end):
    (tmp_path / "a.CSV").write_bytes(f"id,days\nA,12{end}".encode(encoding))
    assert ends_in_mid_line(tmp_path / "a.CSV") == (not end)


@pytest.mark.parametrize("name", ["a.parquet", "a.csv.gz", "a.xlsx"])
def test_only_plain_text_has_lines(tmp_path, name):
    (tmp_path / name).write_bytes(CUT)
    assert not ends_in_mid_line(tmp_path / name)
