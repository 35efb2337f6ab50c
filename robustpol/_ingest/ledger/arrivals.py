"""Tells a new delivery of cases from a file that has only stayed, or been renamed.

Records with known content are no news. Cases are: a value may go back to what it was, and the file then be the same
byte for byte. So a delivery of cases is known by its content and by its file's time, which a rename keeps.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from robustpol._core import Connection
from robustpol._ingest.ledger.delivery_log import Delivery, DeliveryLog


@dataclass(frozen=True)
class Arrival:
    """A file or a query's result, as a run finds it. Without ``modified_at``, its time does not count.

    ``copy_of`` is the content_hash of a delivery with the same content, whose file is gone.
    """

    source: str
    content_hash: str
    modified_at: int | None = None
    is_file: bool = False
    copy_of: str | None = None


@dataclass(frozen=True, eq=False)
class Bundle(Arrival):
    """Small new ``files`` of sound cases, staged as one table. Each is still stored as a delivery of its own.

    ``origins`` has each staged row's place among the files and its number there. ``included`` counts by file the rows
    that include_when lets in.
    """

    files: Sequence[Arrival] = ()
    origins: Sequence[tuple[int, int]] = ()
    included: Sequence[int] = ()


def identify(log: DeliveryLog, found: Sequence[Arrival]) -> list[Arrival]:
    """The arrivals, each with the content_hash of its delivery, or with a new one if it repeats known content."""
    by_digest: dict[str, list[Delivery]] = {}
    for delivery in log.by_content.values():
        by_digest.setdefault(_digest(delivery), []).append(delivery)
    staying = {own: known for own in found if (known := log.by_name.get(own.source)) and _has_stayed(own, known)}
    taken, copies, identified = {known.content_hash for known in staying.values()}, Counter[str](), []
    for own in found:
        twins = by_digest.get(own.content_hash, [])
        gone = [twin for twin in twins if twin.content_hash not in taken]
        if known := staying.get(own) or next(
            (t for t in gone if own.is_file and t.modified_at == own.modified_at), None
        ):
            taken.add(known.content_hash)
            identified.append(replace(own, content_hash=known.content_hash))
            continue
        number = len(twins) + copies[own.content_hash]
        copies[own.content_hash] += 1
        content_hash = f"{own.content_hash}/{number}" if number else own.content_hash
        identified.append(replace(own, content_hash=content_hash, copy_of=gone[-1].content_hash if gone else None))
    return identified


def adopt_times(connection: Connection, log: DeliveryLog, found: Sequence[Arrival]) -> None:
    """Gives the deliveries of older formats, which kept no time, that of their file."""
    for own in found:
        if own.modified_at and (known := log.by_content.get(own.content_hash)) and known.modified_at is None:
            connection.execute(
                "UPDATE store.deliveries SET modified_at = ? WHERE content_hash = ? AND modified_at IS NULL",
                [own.modified_at, own.content_hash],
            )


def _has_stayed(own: Arrival, known: Delivery) -> bool:
    """Whether the file is the known delivery. What is retracted is not read again unless its content changes."""
    is_same_time = own.modified_at is None or known.modified_at in (None, own.modified_at)
    return _digest(known) == own.content_hash and (is_same_time or known.is_retracted)


def _digest(delivery: Delivery) -> str:
    return delivery.content_hash.partition("/")[0]
