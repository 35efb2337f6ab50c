"""Checks, over the whole history, that the study says what each ending of a time means."""

import re
from collections.abc import Iterator

from robustpol._core import Connection, InputError, label_key, one
from robustpol._ingest.staging.flags import NO_EVENT, FlagLabels, classify_labels, one_and_two
from robustpol._storage import unpacked_others
from robustpol._study import Layout, Slot, is_named_like_censoring

# So many records, all censored, are no chance.
MIN_CENSORED = 100

# A label that names another event is a third ending, even where nobody was censored.
_ANOTHER_EVENT = re.compile(r"dead|died|death|expir|deceas|transplant|relaps|disch|compet")


def refuse_reversed_endings(connection: Connection, layout: Layout) -> None:
    """Refuses a column whose name or coding suggests the opposite of what the study says."""
    for outcome in layout.endings.values():
        if outcome.reversal:
            raise InputError(outcome.reversal)
    stored = {"event": "event"} | unpacked_others(layout)
    for slot, labels in _endings(connection, layout):
        others = {*map(label_key, (*labels.no, *labels.assumed))}
        if [*map(label_key, slot.yes)] == ["1"] and others == {"2"} and labels.assumed and not slot.blank_means_no:
            raise InputError(one_and_two(slot.column))
        event = f"{stored[slot.name]}::DOUBLE"
        query = f"SELECT if(max({event}) = 0, count({event}), 0) FROM store.current_records"
        if slot.is_censoring and one(connection, query) >= MIN_CENSORED:
            raise InputError(
                f"'{slot.column}' is never 0, so as censored it says that nobody had the event. If it is coded 1 and "
                "2, name it as event instead, with event_values and no_event_values."
            )


def unexplained_endings(connection: Connection, layout: Layout) -> list[str]:
    """A question about each time that can end in a third way. It quotes no label."""
    questions = []
    for slot, labels in _endings(connection, layout):
        in_doubt = [text for text in (*labels.assumed, *labels.unplaced) if not NO_EVENT.fullmatch(label_key(text))]
        others = len(labels.no) + len(labels.assumed) + len(labels.unplaced) + slot.blank_means_no
        is_third = others > 1 or any(_ANOTHER_EVENT.search(label_key(text)) for text in in_doubt)
        if in_doubt and is_third and not (slot.is_censoring or is_named_like_censoring(slot.column)):
            questions.append(
                f"'{slot.column}' has an ending that the study does not explain. If it rules the event out, as a death "
                "does, an option can look good by causing it: list it in competing_values. If it only ends follow-up, "
                "list it in no_event_values."
            )
    return questions


def _endings(connection: Connection, layout: Layout) -> Iterator[tuple[Slot, FlagLabels]]:
    """Each slot that says how a time ended, with the labels other than its event's that the deliveries have held."""
    for slot in (slot for slot in layout.stored_slots if slot.is_ending):
        found = one(connection, "SELECT list(spelling) FROM store.spellings WHERE column_name = ?", [slot.column])
        yield slot, classify_labels(dict.fromkeys(found or (), 0), slot)
