"""Questions a decision's labels: those that name no treatment, and several spellings of one."""

import re
import unicodedata
from collections.abc import Mapping

from robustpol._core import counted, identifier, listing, literal

# Only a word of this length is taken for a slip of the pen, since shorter ones differ on purpose, as IV and IM do.
SHORTEST_MISSPELT_WORD = 5

# What trials and databases put in the place of an arm or a drug, without spaces and marks.
_NO_TREATMENT = re.compile(
    r"\d*(screen(ing)?fail(ure|ed)?s?|failedscreen(ing)?|scrnfail|(not|un|never)(yet)?(assign(ed)?|assgn|allocated)|"
    r"(not|never)(yet)?(randomi[sz]ed|enrolled|eligible)|ineligible|excluded|unplan(nedtreatment)?|(runin|leadin)fail.*|"
    r"(consent)?withdr[ae]w(n|al)?(of)?(consent|bysubject|before.*)?|drop(ped)?out|losttofollowup|protocolviolation|"
    r"died(before.*)?|deceased|(test|dummy)(patient|record|subject)|duplicate|enteredinerror|cancell?ed|"
    r"nomatchingconcept|blinded|tobe(determined|decided)|undecided)"
)
# These are one side of a comparison where there are just two options.
_REST = re.compile(r"\d*(others?|misc(ellaneous)?)")
_NOT_DOSED, _ACTUAL_ARM = "nottreated", re.compile(r"(?i)(act)?arm(cd)?|trt(\d\d)?[ap]")

_SALT = re.compile(
    r"hcl|hydro(chlor|brom)ide|sul(f|ph)ate|sodium|potassium|calcium|[bm]es[iy]late|maleate|(bi)?tartrate|succinate|"
    r"citrate|acetate|phosphate|fumarate"
)
_SOUNDS = (("ph", "f"), ("th", "t"), ("y", "i"), ("[ao]e", "e"), ("k", "c"), ("z", "s"), (r"(.)\1", r"\1"), ("e$", ""))
# A word, a number, or a sign that can tell two options apart. A hyphen does so only at an end, as in ER-.
_TOKEN = re.compile(r"[^\W\d_]+|\d+(?:[.,]\d+)?|[+<>=≤≥%]|^-|-$")


def option_doubts(column: str, rows: Mapping[str, int]) -> list[str]:
    """Warnings about the options, which come with their records. Each quotes a label only as it is stored."""
    labels = sorted(rows, key=lambda label: (-rows[label], label))
    name = column if column.isidentifier() else identifier(column).replace('"', '\\"')
    doubts = []
    if odd := [label for label in labels if _names_no_treatment(label, column, len(labels))]:
        example = f' = "{name} NOT IN ({_listed(odd)})"' if _are_plain(odd) else ""
        doubts.append(
            f"In '{column}', {listing(odd)} ({counted(sum(rows[label] for label in odd), 'record')}) seems to name no "
            f"treatment, and can be advised like one. Leave those records out under [history], with include_when"
            f"{example}. If it is a treatment, list the options there."
        )
    if groups := _spellings([label for label in labels if label not in odd]):
        cases = " ".join(f"WHEN {name} IN ({_listed(rest)}) THEN {literal(first)}" for first, *rest in groups)
        key = column if column.isidentifier() and column.isascii() else f'"{column}"'
        is_plain = all(map(_are_plain, groups))
        example = f': {key} = "CASE {cases} ELSE {name} END"' if is_plain else ", with a CASE"
        doubts.append(
            f"In '{column}', these look like spellings of one option, and count as several: "
            f"{'; '.join(listing(group, len(group)) for group in groups)}. Merge them under [derived]{example}. If "
            "they differ, list the options under [history]."
        )
    return doubts


def _names_no_treatment(label: str, column: str, options: int) -> bool:
    key = "".join(_tokens(label))
    is_rest = _REST.fullmatch(key) or (key == _NOT_DOSED and _ACTUAL_ARM.fullmatch(column))
    return bool(_NO_TREATMENT.fullmatch(key) or (is_rest and options > 2))


def _spellings(labels: list[str]) -> list[list[str]]:
    """The groups of labels that seem to be one, in the labels' order."""
    groups: list[list[str]] = []
    for label in labels:
        if group := next((own for own in groups if _belongs(label, own)), None):
            group.append(label)
        else:
            groups.append([label])
    return [group for group in groups if len(group) > 1]


def _belongs(label: str, group: list[str]) -> bool:
    """Whether it is like the group's first. Two salts of one drug are each like its bare name, and yet differ."""
    salted = [own for own in group if _SALT.search(own.lower()) and _SALT.search(label.lower())]
    return all(_are_alike(label, other) for other in (group[0], *salted))


def _are_alike(first: str, second: str) -> bool:
    ours, theirs = sorted((_tokens(first), _tokens(second)), key=len)
    numbers = [[token for token in tokens if not token.isalpha()] for tokens in (ours, theirs)]
    # Labels that differ only in letter case are two only where the study says so.
    if not ours or numbers[0] != numbers[1] or first.casefold() == second.casefold():
        return False
    if "".join(ours) == "".join(theirs):
        return True
    if len(ours) < len(theirs) and not any(map(_SALT.fullmatch, ours)):
        theirs = [token for token in theirs if not _SALT.fullmatch(token)]
    return len(ours) == len(theirs) and all(map(_is_one_word, ours, theirs))


def _tokens(label: str) -> list[str]:
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", label)).strip()
    return _TOKEN.findall(re.sub(r"(?<=[a-z]{2})(?=[A-Z]\b)", " ", bare).casefold().replace("&", "+"))


def _is_one_word(first: str, second: str) -> bool:
    """Whether two words sound alike, or a slip of the pen past the first two letters makes one of the other."""
    if first == second or min(len(first), len(second)) < SHORTEST_MISSPELT_WORD:
        return first == second
    if first[:2] == second[:2] and min(len(first), len(second)) > SHORTEST_MISSPELT_WORD and _is_slip(first, second):
        return True
    for pattern, sound in _SOUNDS:
        first, second = re.sub(pattern, sound, first), re.sub(pattern, sound, second)
    return first == second


def _is_slip(first: str, second: str) -> bool:
    """Whether one letter is lost, two are swapped, or one is mistyped. The last may be an arm's, as in cohorta."""
    shorter, longer = sorted((first, second), key=len)
    at = next((i for i, letter in enumerate(shorter) if letter != longer[i]), len(shorter))
    if len(shorter) < len(longer):
        return shorter[at:] == longer[at + 1 :]
    is_swap = shorter[at : at + 2] == longer[at : at + 2][::-1] and shorter[at + 2 :] == longer[at + 2 :]
    return is_swap or (at < len(shorter) - 1 and shorter[at + 1 :] == longer[at + 1 :])


def _are_plain(labels: list[str]) -> bool:
    """Whether they need no escapes in an example. A log is cleared of a label only where it stands as stored."""
    return not re.search(r"['\"\\\n]", "".join(labels))


def _listed(labels: list[str]) -> str:
    return ", ".join(map(literal, labels))
