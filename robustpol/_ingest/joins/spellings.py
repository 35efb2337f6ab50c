"""The ways in which keys that mean the same are spelled differently, as SQL over a column named ``key``."""

from dataclasses import dataclass
from string import ascii_lowercase, digits

from robustpol._core import Connection, literal, one

# A long number whose last digits a spreadsheet or a data frame has dropped.
IS_ROUNDED = r"regexp_full_match(key::VARCHAR, '\d([.,]\d+)?[Ee]\+\d+|\d[.,]\d+[Ee]\d+|\d{15}0{3,}')"

_NARROW = digits + ascii_lowercase
_WIDE = "".join(chr(ord(character) + 0xFEE0) for character in _NARROW)
_WHOLE = r"regexp_replace({}, '^(-?\d+)[.,]0+$', '\1')"
_RELATIVE = r"regexp_replace(regexp_replace({}, '/_history/[^/]+$', ''), '^https?://.*/([A-Z][A-Za-z]+/[^/]+)$', '\1')"


@dataclass(frozen=True)
class Spelling:
    """A difference that only a person can call meaningless, and ``sql`` for what the keys share all the same.

    ``cause`` has the side with the longer keys first. It ``is_loose`` if keys that do differ often share that much.
    """

    sql: str
    cause: str
    remedy: str
    is_loose: bool = False


SPELLINGS = (
    Spelling("lower(key)", "{0} and {1} differ in letter case", "join on lower(...) of both"),
    Spelling(
        f"translate(lower(key), {literal(_WIDE)}, {literal(_NARROW)})",
        "{0} and {1} differ by full-width digits or letters",
        "have them typed in the ordinary ones",
    ),
    Spelling(
        "ltrim(lower(key), '0')",
        "{0} has leading zeros that {1} lacks, as when a spreadsheet has dropped them",
        "join on ltrim(..., '0') of both",
    ),
    Spelling(
        r"try_cast(replace(regexp_replace(key, '[,\pZ''’](\d{3})', '\1', 'g'), ',', '.') AS DECIMAL(38, 8))",
        "{0} and {1} write one number differently, as 7.0 and 7 or 1e+05 and 100000 do",
        "have both exported as text, or join on try_cast(... AS DOUBLE) of both",
    ),
    Spelling(
        r"regexp_replace(lower(key), '[^\pL\pN]', '', 'g')",
        "{0} and {1} differ in spaces or punctuation",
        r"join on regexp_replace(..., '[^[:alnum:]]', '', 'g') of both",
        is_loose=True,
    ),
    Spelling(
        r"regexp_replace(lower(key), '^.*[/:|#]', '')",
        "{0} has a prefix that {1} lacks or spells otherwise",
        "take it off with replace(...) in the query",
        is_loose=True,
    ),
    Spelling(
        r"regexp_replace(lower(key), '^(\d+-)?\D*0*(\d)', '\2')",
        "{0} has a prefix that {1} lacks or spells otherwise",
        "take it off with replace(...) in the query",
        is_loose=True,
    ),
    Spelling(
        r"regexp_replace(lower(key), '^(.*\d)([-_.@^ ].*|\pL+)$', '\1')",
        "{0} has a suffix that {1} lacks or spells otherwise",
        "take it off with regexp_replace(...) in the query",
        is_loose=True,
    ),
)


def sure_respelling(connection: Connection, keys: str) -> tuple[str, str] | None:
    """A template that merges some of these texts which certainly mean the same, if any do, and what it does."""
    has_wholes, has_decimals, has_references = connection.execute(
        r"SELECT bool_or(key SIMILAR TO '-?\d+[.,]0+'), bool_or(key SIMILAR TO '.*\d[.,]\d*[1-9].*'), "
        f"bool_or(key SIMILAR TO '(urn:uuid:|https?://|.*/_history/).*') FROM {keys}"
    ).fetchall()[0]
    # Among codes such as 401.9, 250.0 is not 250.
    found = [(_WHOLE, "keys such as 7.0 match 7")] if has_wholes and not has_decimals else []
    if has_references:
        kind = f"nullif(regexp_extract({_RELATIVE.replace('{}', 'key')}, '^[A-Z][A-Za-z]+/'), '')"
        usual = one(connection, f"SELECT mode({kind} ORDER BY key) FROM {keys}") or ""
        words = "FHIR references match whether they are written as urn:uuid:, as a URL or with a version"
        found.append((f"regexp_replace({_RELATIVE}, '^urn:uuid:', {literal(usual)})", words))
    for template, words in found:
        if one(connection, f"SELECT count(DISTINCT {template.replace('{}', 'key')}) < count(*) FROM {keys}"):
            return template, words
    return None
