"""Reads whether an event happened. A label that cannot be placed is a fault, and never a silent no."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from robustpol._core import MAX_CATEGORIES, ROWS_TO_QUOTE, Connection, InputError, label_key, literal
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
_CENSORED = re.compile(r"0*[1-9]\d*([\W_]+censor.*)?|censor.*")
_UNCENSORED = re.compile(r"(0[\W_]+)?(event|(un|not )censored)")
_SHORTEST_MISSPELT_WORD = 5

# The labels that say by themselves that nothing happened, or that follow-up ended.
NO_EVENT = re.compile(
    r"(\d+[\W_]+)?(no[nt]?\b.*|none|(still )?(alive|living).*|surviv.*|.*censor.*|negative|lost.*|ltfu|withdr[ae]w.*|"
    r"ongoing|(study )?complete[d]?|end of .*|.*free)"
)


@dataclass
class FlagLabels:
    """A flag's labels. The ``assumed`` ones are no only since event_values lacks them, and come with their rows.

    So do the ``unplaced`` ones, which are faults although they do not say that nobody knows.
    """

    yes: list[str] = field(default_factory=list)
    no: list[str] = field(default_factory=list)
    assumed: dict[str, int] = field(default_factory=dict)
    unplaced: dict[str, int] = field(default_factory=dict)

    @property
    def endings(self) -> list[str]:
        """The other ways in which a time ended. A rare label may be one patient's stray cell, and is not kept."""
        return [*filter(None, self.no), *(text for text, rows in self.unplaced.items() if rows >= ROWS_TO_QUOTE)]


def plain_answer(text: str) -> bool | None:
    """The answer of a label that says yes or no by itself, such as TRUE or 1_yes."""
    key = label_key(text)
    if coded := _CODED.fullmatch(key):
        key = coded[1] or coded[2]
    return True if key in _YES else False if key in _NO else None


def flag_labels(connection: Connection, table: str, slot: Slot) -> dict[str, int]:
    """The flag's labels with their rows, unless they cannot be a flag's."""
    found = value_counts(connection, table, slot, MAX_CATEGORIES + 1)
    if len(found) > MAX_CATEGORIES:
        what = "hold the labels of outcome_order" if slot.order else "say whether an event happened"
        raise InputError(
            f"'{slot.column}' should {what}, and has more than {MAX_CATEGORIES} different values. Name another column."
        )
    is_one_and_two = {*map(label_key, found)} == {"1", "2"} and min(found.values()) >= ROWS_TO_QUOTE
    if is_one_and_two and not (slot.yes or slot.order or slot.competing or slot.is_censoring):
        raise InputError(one_and_two(slot.column))
    return found


def one_and_two(column: str) -> str:
    return (
        f"'{column}' is coded 1 and 2, in which 1 often means no event. Say which is which, as in event_values = [2] "
        "and no_event_values = [1]. If the other code is a competing event, list it in competing_values."
    )


def classify_labels(found: Mapping[str, int], slot: Slot) -> FlagLabels:
    labels = FlagLabels()
    for text, rows in found.items():
        if (answer := _answer(text, slot)) is not None:
            (labels.yes if answer else labels.no).append(text)
        elif not _is_doubtful(text, (*slot.yes, *slot.competing)):
            (labels.assumed if slot.yes and not slot.no else labels.unplaced)[text] = rows
    return labels


def _answer(text: str, slot: Slot) -> bool | None:
    key, answer = _squeezed(text), plain_answer(text)
    yes, no = set(map(_squeezed, slot.yes)), set(map(_squeezed, slot.no))
    if slot.role == "competing":
        return key in yes
    if key in map(_squeezed, slot.competing):
        return False
    if slot.is_censoring:
        return _is_uncensored(text)
    if text == BLANK:
        return False
    if not slot.yes:
        return answer
    # With event_values = [true], a column of 1 and 0 means the same.
    is_yes = key in yes or (answer is not None and key not in no and answer in map(plain_answer, slot.yes))
    return True if is_yes else False if key in no or (answer is False and not no) else None


def _is_uncensored(text: str) -> bool | None:
    """As in CDISC's CNSR, any number above 0 is a reason for censoring."""
    key = label_key(text)
    if text == BLANK or plain_answer(text) is False or _UNCENSORED.fullmatch(key):
        return True
    return False if plain_answer(text) or _CENSORED.fullmatch(key) else None


def flag_columns(slot: Slot, labels: FlagLabels) -> list[str]:
    yes, no = (_listed(texts) for texts in (labels.yes, [*labels.no, *labels.assumed]))
    cell = f"cells.{slot.name}"
    return _with_fault(
        slot, f"CASE WHEN list_contains({yes}, {cell}) THEN 1 WHEN list_contains({no}, {cell}) THEN 0 END"
    )


def scale_columns(slot: Slot, found: Iterable[str]) -> list[str]:
    """As for a flag, with each label's place in the slot's order."""
    places = {_squeezed(label): place for place, label in enumerate(slot.order)}
    known = {text: places[_squeezed(text)] for text in found if _squeezed(text) in places}
    return _with_fault(slot, f"({list(known.values())}::INTEGER[])[list_position({_listed(known)}, cells.{slot.name})]")


def _listed(texts: Iterable[str]) -> str:
    return f"[{', '.join(map(literal, texts))}]::VARCHAR[]"


def _with_fault(slot: Slot, value: str) -> list[str]:
    fault = f"if(cells.{slot.name} IS NOT NULL AND {value} IS NULL, 'text', NULL)"
    return [f"({value})::DOUBLE AS {slot.name}", f"({fault})::ENUM('censored', 'text') AS {slot.name}_fault"]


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
