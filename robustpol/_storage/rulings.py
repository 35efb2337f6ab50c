"""SQL for what the study's conditions say of a stored case, also of one that was read before they were set."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from robustpol._core import Connection, literal, one
from robustpol._storage.runs import RUN_ORDER
from robustpol._storage.stored_conditions import condition_sql
from robustpol._study import Ban, Layout, depends_on_folding, ruling_sql


@dataclass(frozen=True)
class Binding:
    """The bans in the order of a row's ``rulings``, with each one's option as the records spell it.

    A ban is ``newer`` if the model was not trained with it.
    """

    bans: tuple[Ban, ...]
    options: tuple[str, ...]
    newer: tuple[bool, ...]

    @property
    def key(self) -> str:
        return json.dumps([[ban.model_dump(), new] for ban, new in zip(self.bans, self.newer, strict=True)])

    def is_new(self, connection: Connection) -> bool:
        """Whether the current decisions have yet to be held against these bans."""
        query = f"SELECT arg_max(scored_bans, {RUN_ORDER}) FROM store.runs"
        return bool(self.bans) and self.key != one(connection, query)


def rulings_sql(stored: Mapping[int, Layout], bans: Sequence[Ban]) -> str:
    """SQL for a list with each ban's ruling. ``stored`` has the layouts that cases were read under."""
    if not bans:
        return "NULL::BOOLEAN[]"
    lists = {layout_id: ", ".join(_ruling(ban, layout) for ban in bans) for layout_id, layout in stored.items()}
    return f"CASE layout_id {' '.join(f'WHEN {k} THEN [{entries}]::BOOLEAN[]' for k, entries in lists.items())} END"


def is_included_sql(stored: Mapping[int, Layout], include_when: str | None) -> str:
    """SQL for whether a case is included. One that was excluded kept no values, so stays out until read again."""
    if not include_when:
        return "is_included IS NOT FALSE"
    tests = " ".join(f"WHEN {layout_id} THEN {_inclusion(include_when, own)}" for layout_id, own in stored.items())
    return f"(is_included IS NOT FALSE AND (NOT is_valid OR CASE layout_id {tests} END IS TRUE))"


def forbidden_sql(binding: Binding, options: Sequence[str]) -> str:
    """The further columns that a decision has under these bans, from a pending case's ``rulings``."""
    if not binding.bans:
        return ""
    names, bits, newly_ruled = [], ["0"], 0
    for k, option in enumerate(options):
        numbers = [i for i, own_option in enumerate(binding.options) if own_option == option]
        own = {f"rulings[{i + 1}]": literal(binding.bans[i].when) for i in numbers}
        newly_ruled |= any(binding.newer[i] for i in numbers) << k
        tests = [f"WHEN {ruling}{test} THEN {text}" for test in ("", " IS NULL") for ruling, text in own.items()]
        names.append(f"CASE {' '.join(tests)} END" if own else "NULL")
        bits += [f"if(({' OR '.join(own)}) IS NULL, {1 << k}, 0)"] if own else []
    return (
        f", if(is_valid AND is_included, [{', '.join(names)}]::VARCHAR[], NULL) AS forbidden_by, "
        f"{' + '.join(bits)} AS undecided_options, {newly_ruled} AS newly_ruled_options"
    )


def _ruling(ban: Ban, layout: Layout) -> str:
    if ban in layout.bans:
        return f"rulings[{layout.bans.index(ban) + 1}]"
    return ruling_sql(*(condition_sql(ban.when, ban.derived, layout, purpose) for purpose in ban.purposes))


def _inclusion(include_when: str, layout: Layout) -> str:
    is_folded = depends_on_folding(include_when, layout.derived, layout.reading.case_sensitive)
    if layout.include_when == include_when and is_folded == (include_when in layout.folded):
        return "is_included"
    return condition_sql(include_when, layout.derived, layout, "condition")
