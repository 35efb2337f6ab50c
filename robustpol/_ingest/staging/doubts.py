"""Finds numbers that are read as written and may not mean that: codes for missing, and a change of unit.

The data alone cannot prove either, so each is a warning, and must be rare on sound data.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from robustpol._core import Connection, Floats, counted, header_key, one
from robustpol._ingest.formats.placeholders import is_placeholder
from robustpol._ingest.staging.amounts import as_numbers, missing_in
from robustpol._study import Reading, Slot

SAMPLE_ROWS = 10_000
# Fewer values than this show no usual range, and fewer different ones are a scale or a count.
ROWS_FOR_A_RANGE, VALUES_FOR_A_RANGE = 30, 8
# So many equal values are no chance.
HEAP = 10
# Pounds are 2.2 times kilograms, and haemoglobin in g/dL is 1.6 times that in mmol/L.
SMALLEST_CHANGE_OF_UNIT = 1.5

_CODE = re.compile(r"-[6-9]|-?(6{2,}|7{2,}|8{2,}|9+[0-9]?(?<=[5-9]{2}))(\.9+)?|-?9\.9+|-(1{2,}|10{2,})")
_TYPE_LIMITS = {sign * (2**bits - less) for bits in (15, 16, 31, 32) for less in (0, 1) for sign in (1, -1)}

Baseline = dict[str, Floats]


def samples_of(connection: Connection, rows: str, columns: Mapping[str, str]) -> Baseline:
    """Some values of each column, by its header key. ``columns`` gives their SQL over ``rows``."""
    if not columns:
        return {}
    step = math.ceil(one(connection, f"SELECT count(*) FROM {rows}") / SAMPLE_ROWS) or 1
    listed = ", ".join(f"{sql}::DOUBLE AS sample_{i}" for i, sql in enumerate(columns.values()))
    frame = connection.execute(f"SELECT {listed} FROM {rows} WHERE hash(row_number) % {step} = 0").df()
    found = zip(columns, frame.to_numpy(dtype=float).T, strict=True)
    return {header_key(column): np.sort(values[np.isfinite(values)]) for column, values in found}


def doubt_numbers(
    connection: Connection,
    table: str,
    slots: Sequence[Slot],
    reading: Reading,
    value_labels: Mapping[str, Mapping[Any, str]],
    baseline: Baseline | None,
) -> list[str]:
    """Warnings about codes and units, against a ``baseline`` of earlier deliveries, which these values may fill.

    That is None for a table, in which one column may hold the results of many tests. Only codes are doubted there.
    """
    slots = list({header_key(slot.column): slot for slot in reversed(slots)}.values())[::-1]
    if not slots:
        return []
    rows, labels = f"(FROM {table} WHERE NOT is_malformed)", {header_key(c): own for c, own in value_labels.items()}
    samples = samples_of(connection, rows, {slot.column: slot.name for slot in slots})
    ends = one(connection, f"SELECT [{', '.join(f'[min({s.name}), max({s.name})]' for s in slots)}] FROM {rows}")
    doubts = []
    for slot, extremes in zip(slots, ends, strict=True):
        key = header_key(slot.column)
        values, earlier, own_labels = samples[key], (baseline or {}).get(key, np.empty(0)), labels.get(key, {})
        if extremes[0] is None:
            continue
        changed = _change_of_unit(slot.column, values, earlier)
        known = values if changed or len(values) >= ROWS_FOR_A_RANGE else np.sort(np.append(values, earlier))
        codes = {*_apart(values, known, extremes), *_heaps(values)}
        codes = {code for code in codes if baseline is not None or _is_like_a_code(code)}
        codes |= {code for code, label in own_labels.items() if is_placeholder(label) and not isinstance(code, str)}
        codes -= set(as_numbers(reading.not_missing))
        doubts += _code_doubts(connection, rows, slot, sorted(codes), own_labels)
        if baseline is None:
            continue
        values = values[~np.isin(values, list(codes))]
        doubts += filter(None, [_change_of_unit(slot.column, values, earlier) or _two_units(slot.column, values)])
        if len(earlier) < ROWS_FOR_A_RANGE:
            baseline[key] = np.sort(np.append(earlier, values))
    return doubts


def _is_like_a_code(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{value:.12g}")) or value in _TYPE_LIMITS


def _apart(values: Floats, known: Floats, extremes: list[float]) -> Iterator[float]:
    """The values at either end that lie far from the rest, and look like codes or come in heaps."""
    distinct, counts = np.unique(np.append(known, extremes), return_counts=True)
    counts = np.maximum(counts - np.isin(distinct, extremes), 1)
    is_heap = counts >= max(HEAP, 0.002 * len(values))
    for side in (1, -1):
        outward = list(range(len(distinct)))[::side]
        ends: list[int] = []
        while len(outward) > 2 and len(ends) < 6:
            ends.append(outward.pop())
            end, edge = distinct[ends[-1]], distinct[outward[-1]]
            is_code = _is_like_a_code(end) and (counts[ends[-1]] > 1 or end < 0 or end >= 999)
            if not (is_code or is_heap[ends[-1]] or (end in (-1, -2, -3) and counts[ends[-1]] > 1)):
                break
            rest = known[side * known <= side * edge]
            # A code at the other end must not widen the range by which this end is judged.
            rest = rest[rest != extremes[side < 0]] if _is_like_a_code(extremes[side < 0]) else rest
            if len(rest) >= ROWS_FOR_A_RANGE and _is_apart(end, edge, rest, is_code, bool(is_heap[ends[-1]])):
                yield from map(float, distinct[ends])


def _is_apart(end: float, edge: float, rest: Floats, is_code: bool, is_heap: bool) -> bool:
    low, first, third, high = np.quantile(rest, [0.01, 0.25, 0.75, 0.99])
    gap, different = abs(end - edge), len(np.unique(rest))
    if end < 0 <= edge:
        return bool((is_code and gap >= 3) or (different >= VALUES_FOR_A_RANGE and end == -1 and (is_heap or gap >= 2)))
    if is_code:
        return bool(gap > (high - low) / 2 and gap > abs(edge) / 10 and (different > 1 or gap > 5 * abs(edge)))
    if different < ROWS_FOR_A_RANGE:
        return False
    # Nobody has a weight or a pressure of 0, but many have a cost of 0, and the smallest other costs are near it.
    return bool(is_heap and (low > 2 * (third - first) and gap > third - first if end == 0 else gap > high - low))


def _heaps(values: Floats) -> Iterator[float]:
    """The codes that heap up among the real values, as 99 can among ages."""
    distinct, counts = np.unique(values, return_counts=True)
    for place in np.flatnonzero(counts >= HEAP).tolist() if len(distinct) >= ROWS_FOR_A_RANGE else ():
        around = np.delete(counts[max(place - 5, 0) : place + 6], min(place, 5))
        if re.fullmatch(r"-?99+(\.9+)?", f"{distinct[place]:.12g}") and counts[place] >= 5 * around.max():
            yield float(distinct[place])


def _code_doubts(
    connection: Connection, rows: str, slot: Slot, codes: list[float], labels: Mapping[Any, str]
) -> list[str]:
    query = f"SELECT {slot.name}, count(*) FROM {rows} WHERE list_contains(?, {slot.name}) GROUP BY 1 ORDER BY 1"
    found = dict(connection.execute(query, [[float(code) for code in codes]]).fetchall()) if codes else {}
    if not found:
        return []
    plain = [int(code) if code.is_integer() else code for code in found]
    named = [f"{code}" + (f", labelled '{labels[code]}'," if code in labels else "") for code in plain]
    return [
        f"in '{slot.column}', {' and '.join(named)} ({counted(sum(found.values()), 'row')}) looks like a code, and is "
        f"read as a number. If it means missing, set {missing_in(slot.column, plain)} under [reading]; if it is real, "
        "list it in not_missing.".replace(", (", " (")
    ]


def _change_of_unit(column: str, values: Floats, earlier: Floats) -> str | None:
    """A warning if the median is unusual among the earlier values. That of a handful must lie beyond them all."""
    values, earlier = np.abs(values[values != 0]), np.abs(earlier[earlier != 0])
    if len(values) < 3 or len(earlier) < ROWS_FOR_A_RANGE or len(np.unique(earlier)) < VALUES_FOR_A_RANGE:
        return None
    ratio, is_few = float(np.median(values) / np.median(earlier)), len(values) < HEAP
    low, high = np.quantile(earlier, [0, 1] if is_few else [0.05, 0.95])
    if low <= np.median(values) <= high or max(ratio, 1 / ratio) < SMALLEST_CHANGE_OF_UNIT:
        return None
    size = f"{float(f'{max(ratio, 1 / ratio):.2g}'):g} times {'larger' if ratio > 1 else 'smaller'}"
    return (
        f"the values of '{column}' are about {size} than in earlier deliveries. If its unit has changed, have it "
        "converted: the same number must mean the same in every delivery."
    )


def _two_units(column: str, values: Floats) -> str | None:
    """A warning if the values form two groups, with a gap far wider than the spread of each."""
    logs = np.log(values[values > 0])
    least = max(HEAP, len(logs) // 20)
    if len(logs) < 3 * least or (values < 0).any():
        return None
    split = least + int(np.argmax(np.diff(logs)[least - 1 : -least + 1]))
    groups = logs[:split], logs[split:]
    gap, spread = logs[split] - logs[split - 1], max(np.ptp(np.quantile(group, [0.25, 0.75])) for group in groups)
    if gap < max(math.log(3), spread) or min(len(np.unique(group)) for group in groups) < VALUES_FOR_A_RANGE:
        return None
    ratio = math.exp(np.median(groups[1]) - np.median(groups[0]))
    return (
        f"the values of '{column}' fall into two groups, one about {float(f'{ratio:.2g}'):g} times the other. If they "
        "are in two units, have them converted to one."
    )
