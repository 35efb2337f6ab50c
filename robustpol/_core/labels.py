"""Column names, and the labels of options and categories, as text."""

import re
import unicodedata
from numbers import Integral, Real

# "1.0" is how a spreadsheet or a data frame with gaps writes 1. Other digits stay: "01" and "250.10" are codes.
_WHOLE_WITH_POINT = re.compile(r"(-?(?:0|[1-9][0-9]*))[.,]0+")
# No code has so many decimals, so a database has padded the number.
_PADDED = re.compile(r"(-?(?:0|[1-9][0-9]*)[.,](?=[0-9]{4})[0-9]*[1-9])0+")

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))


def label_text(label: object) -> str:
    """The text of a Python label. A whole number reads the same whatever its dtype."""
    if isinstance(label, Real) and not isinstance(label, Integral) and float(label).is_integer():
        return str(int(float(label)))
    return str(label)


def header_key(text: str) -> str:
    """What the spellings of one column name share, whatever their letter case and padding."""
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).casefold().split())


def label_key(text: str) -> str:
    """What the spellings of one label share: as for a column name, and 1.0 is 1."""
    key = header_key(text)
    whole = _WHOLE_WITH_POINT.fullmatch(key) or _PADDED.fullmatch(key)
    return whole[1] if whole else key


def label_order(text: str) -> tuple[str, str]:
    """A sort key under which respelling a label does not move it."""
    return label_key(text), text
