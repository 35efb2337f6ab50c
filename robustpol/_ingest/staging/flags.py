"""Reads whether an event happened. A label that cannot be placed is a fault, and never a silent no."""

import re
from dataclasses import dataclass, field

from robustpol._core import MAX_CATEGORIES, Connection, InputError, label_key, literal
from robustpol._ingest.staging.cells import BLANK, value_counts
from robustpol._study import Slot

# "01" is how a database's bit arrives, and "checked" a ticked box of a form.
_YES = {"yes", "y", "true", "t", "1", "01", "checked"}
_NO = {"no", "n", "false", "f", "0", "00", "unchecked"}
_CODED = re.compile(r"\(?\d+[\W_]+(yes|no)|(yes|no)[\W_]+\d+\)?")
_UNKNOWN = re.compile(
    r"(\d+[\W_]+)?(u|unk|unknown|unsure|uncertain|unclear|maybe|missing|pending|tbd|refused|declined|lost.*|ltfu|"
    r"(not|don'?t|do not) (know|known|recorded|assessed|available|applicable|done|asked|reported)|[\W_]+|-9+)"
)
_SHORTEST_MISSPELT_WORD = 5


@dataclass
class FlagLabels:
    """A flag's labels. The ``assumed`` ones are no only since event_values lacks them, and come with their rows."""

    yes: list[str] = field(default_factory=list)
    no: list[str] = field(default_factory=list)
    assumed: dict[str, int] = field(default_factory=dict)


def plain_answer(text: str) -> bool | None:
    """The answer of a label that says yes or no by itself, such as TRUE or 1_yes."""
    key = label_key(text)
    if coded := _CODED.fullmatch(key):
        key = coded[1] or coded[2]
    return True if key in _YES else False if key in _NO else None


def classify_labels(connection: Connection, table: str, slot: Slot) -> FlagLabels:
    found = value_counts(connection, table, slot, MAX_CATEGORIES + 1)
    if len(found) > MAX_CATEGORIES:
        raise InputError(
            f"'{slot.column}' should say whether an event happened, and has more than {MAX_CATEGORIES} different "
            "values. Name a column of yes and no."
        )
    labels, yes, no = FlagLabels(), set(map(_squeezed, slot.yes)), set(map(_squeezed, slot.no))
    for text, rows in found.items():
        key, answer = _squeezed(text), plain_answer(text)
        if text == BLANK:
            answer = False
        elif slot.yes:
            # With event_values = [true], a column of 1 and 0 means the same.
            is_yes = key in yes or (answer is not None and key not in no and answer in map(plain_answer, slot.yes))
            answer = True if is_yes else False if key in no or (answer is False and not no) else None
        if answer is not None:
            (labels.yes if answer else labels.no).append(text)
        elif slot.yes and not no and not _is_doubtful(text, slot.yes):
            labels.assumed[text] = rows
    return labels


def flag_columns(slot: Slot, labels: FlagLabels) -> list[str]:
    cell = f"cells.{slot.name}"
    yes, no = (
        f"[{', '.join(map(literal, texts))}]::VARCHAR[]" for texts in (labels.yes, [*labels.no, *labels.assumed])
    )
    flag = f"CASE WHEN list_contains({yes}, {cell}) THEN 1 WHEN list_contains({no}, {cell}) THEN 0 END"
    fault = f"if({cell} IS NOT NULL AND {flag} IS NULL, 'text', NULL)"
    return [f"({flag})::DOUBLE AS {slot.name}", f"({fault})::ENUM('censored', 'text') AS {slot.name}_fault"]


def _squeezed(text: str) -> str:
    return label_key(text).replace(" ", "")


def _is_doubtful(text: str, labels: tuple[str, ...]) -> bool:
    """Whether a label says that nobody knows, or is one slip of the pen away from an event's label."""
    key = label_key(text)
    return bool(_UNKNOWN.fullmatch(key)) or any(_is_misspelling(key, label_key(label)) for label in labels)


def _is_misspelling(text: str, label: str) -> bool:
    differing = [pair for pair in zip(text.split(), label.split(), strict=False) if pair[0] != pair[1]]
    if len(differing) != 1 or len(text.split()) != len(label.split()):
        return False
    typed, meant = differing[0]
    is_word = meant.isalpha() and len(meant) >= _SHORTEST_MISSPELT_WORD and typed[0] == meant[0]
    return is_word and bool(_with_a_letter_less(typed) & _with_a_letter_less(meant))


def _with_a_letter_less(word: str) -> set[str]:
    return {word, *(word[:i] + word[i + 1 :] for i in range(len(word)))}
