"""Opens a text file in whatever encoding and compression it came."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from robustpol._core import MAX_LINE_CHARACTERS, InputError
from robustpol._ingest.formats.archives import open_bytes

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
WESTERN = "windows-1252"
_WESTERN_FALLBACK = "robustpol-windows-1252"


def _decode_as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(WESTERN), error.end


codecs.register_error(_WESTERN_FALLBACK, _decode_as_western)


def detect_encoding(path: Path, declared: str | None) -> str:
    """A file's encoding: by its byte-order mark, then by the study. What is not UTF-8 is taken as Windows-1252."""
    with open_bytes(path) as stream:
        block = stream.read(1 << 20)
        for mark, encoding in _MARKS:
            if block.startswith(mark):
                return encoding
        if declared:
            return declared
        # Mostly Latin text in UTF-16 has a zero in every other byte.
        for encoding, high_bytes in (("utf-16-le", block[1::2]), ("utf-16-be", block[::2])):
            if high_bytes.count(0) > len(high_bytes) / 2:
                return encoding
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block:
                decoder.decode(block)
                block = stream.read(1 << 20)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            _refuse_other_scripts(block)
            return WESTERN
    return "utf-8"


def _refuse_other_scripts(block: bytes) -> None:
    """Refuses runs of non-ASCII bytes, as Cyrillic, Greek and Asian code pages have and Western text has not."""
    text = block.decode(errors="surrogateescape")
    words = [len(word) for word in re.findall(r"[^\x00-\x7f]+", text) if re.search(r"[\udc80-\udcff]", word)]
    # Shift JIS breaks its runs with ASCII bytes, but every kana starts with one of two others.
    has_kana = re.search(r"([\udc82\udc83].){2}", text)
    if has_kana or sum(length for length in words if length > 2) > sum(words) / 2:
        raise InputError(
            "it is neither Unicode nor Windows-1252. Set encoding under [reading], such as 'windows-1251' or "
            "'shift-jis', or have it saved as UTF-8."
        )


@contextmanager
def open_text(path: Path, encoding: str) -> Iterator[IO[str]]:
    """Opens a file as text, whose lines end in \\n whatever they ended in."""
    # Appending to a file from two programs mixes these two encodings, so each byte sequence is tried as UTF-8.
    codec, errors = ("utf-8", _WESTERN_FALLBACK) if encoding == WESTERN else (encoding, "strict")
    with open_bytes(path) as stream:
        try:
            yield io.TextIOWrapper(stream, encoding=codec, errors=errors)
        except UnicodeError:
            raise InputError(
                f"it is not {encoding} text. Set encoding under [reading], or have it saved as UTF-8."
            ) from None


def read_lines(text: IO[str]) -> Iterator[str]:
    while line := text.readline(MAX_LINE_CHARACTERS):
        yield check_length(line)


def check_length(line: str) -> str:
    if len(line) >= MAX_LINE_CHARACTERS:
        raise InputError(
            f"it has a line of over {MAX_LINE_CHARACTERS:,} characters, so it is no table. Check its format."
        )
    return line
