"""Gives each label of a column its one spelling, and says where that may merge or split codes."""

import re
from collections.abc import Mapping

from robustpol._core import ROWS_TO_QUOTE, counted, header_key, label_key, listing
from robustpol._ingest.formats.placeholders import PROGRAMS_NULLS, is_placeholder
from robustpol._ingest.formats.remarks import Remarks
from robustpol._ingest.staging.amounts import missing_in
from robustpol._ingest.staging.cells import missing_codes
from robustpol._ingest.staging.spellings import Spellings
from robustpol._study import Reading, Slot

# Letter case means nothing in these short answers.
_ANSWERS = {"m", "f", "w", "u", "y", "n", "t", "no", "ja", "si", "ok"}
_PADDED = re.compile(r"-?\d+[.,]\d{2,}0")
_LIKE_A_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[-. ][A-Z][a-z]{2}|[A-Z][a-z]{2}[-. ]\d\d")


def respell(
    slot: Slot, rows: Mapping[str, int], reading: Reading, spellings: Spellings, remarks: Remarks
) -> dict[str, str | None]:
    """What each text stands for: a label's spelling, or None for missing. ``rows`` has the commonest text first."""
    column = slot.column
    codes = {spellings.key(column, code) for code in missing_codes(slot, reading) if not code.isalpha()}
    meant = set(map(header_key, reading.not_missing))
    missing = [
        text
        for text in rows
        if spellings.key(column, text) in codes
        or (re.fullmatch(PROGRAMS_NULLS, text) and header_key(text) not in meant)
    ]
    if missing:
        remarks.changes.append(f"in '{column}', {_quoted(missing, rows)} are codes for missing, and are read so.")
    rows = {text: count for text, count in rows.items() if text not in missing}
    new = [text for text in rows if not spellings.has(column, text)]
    _doubt_new_labels(slot, new, rows, spellings, remarks)
    spellings.remember(column, rows)
    respelled = {text: spellings.of(column, text) for text in rows}
    _note_merges(column, respelled, rows, remarks)
    return {**respelled, **dict.fromkeys(missing)}


def _doubt_new_labels(slot: Slot, new: list[str], rows: Mapping[str, int], known: Spellings, remarks: Remarks) -> None:
    column = slot.column
    with_zeros = {key.lstrip("0") for name, key in known.known if name == column and re.match(r"0\d", key)}
    if not any(re.match(r"0\d", text) for text in rows) and (bare := [t for t in new if label_key(t) in with_zeros]):
        remarks.doubts.append(
            f"in '{column}', {_quoted(bare, rows)} are new, and look like earlier codes without their leading zeros. "
            "If a spreadsheet has dropped those, use the export as it was before it was opened."
        )
    dated = [text for text in new if _LIKE_A_DATE.fullmatch(text)]
    if 0 < len(dated) < len(rows) and any(re.search(r"^\d\d?[-/]\d|^>|\+$", t) for t in rows if t not in dated):
        remarks.doubts.append(
            f"in '{column}', {counted(sum(rows[text] for text in dated), 'row')} have a date among ranges, as when a "
            "spreadsheet takes 1-4 for one. If so, use the export as it was before it was opened."
        )
    unknown = [
        text for text in new if len(text) > 2 and is_placeholder(text) and label_key(text) not in ("none", "nil")
    ]
    if slot.role == "decision" and unknown:
        remarks.doubts.append(
            f"in '{column}', {_quoted(unknown, rows)} will count as an option that can be advised. If it means "
            f"missing, list it under [reading], as in {missing_in(column, ['unknown'])}."
        )


def _note_merges(column: str, respelled: dict[str, str], rows: Mapping[str, int], remarks: Remarks) -> None:
    groups: dict[str, list[str]] = {}
    for text, spelling in respelled.items():
        groups.setdefault(spelling, [spelling]).extend([text] if text != spelling else [])
    # An export that gives every code as many decimals has only padded them.
    decimals = {len(re.split("[.,]", f"{text}.")[1]) for text in rows if re.fullmatch(r"-?\d+([.,]\d+)?", text)}
    merged = [texts for texts in groups.values() if _may_be_distinct(texts, is_padded=len(decimals) == 1)]
    if merged:
        common = [texts for texts in merged if all(rows.get(text, ROWS_TO_QUOTE) >= ROWS_TO_QUOTE for text in texts)]
        shown = [" = ".join(f"'{text}'" for text in texts) for texts in common]
        shown += [counted(len(merged) - len(common), "rare label")] if len(common) < len(merged) else []
        remarks.notes.append(
            f"in '{column}', spellings that differ in letter case or in zeros are one label: {'; '.join(shown)}. If "
            "they are different codes, list the column in case_sensitive under [reading]."
        )
    if any(_PADDED.fullmatch(text) for texts in groups.values() if len(texts) > 1 for text in texts):
        remarks.changes.append(f"in '{column}', labels such as 1.0000 and 1 are one.")


def _may_be_distinct(texts: list[str], is_padded: bool) -> bool:
    """Whether the spellings may be different codes, as are 401 and 401.0, Aa and AA, or G30z and G30Z."""
    key = label_key(texts[0])
    if len(set(map(header_key, texts))) > 1:
        return not is_padded
    if len({"".join(text.split()) for text in texts}) == 1 or key in _ANSWERS:
        return False
    is_irregular = any(re.search("[a-z][A-Z]", text) for text in texts)
    return len(key) <= 2 or (" " not in key and len(key) <= 8 and (is_irregular or bool(re.search(r"\d|/", key))))


def _quoted(texts: list[str], rows: Mapping[str, int]) -> str:
    common = listing(text for text in texts if rows[text] >= ROWS_TO_QUOTE)
    return f"{common or counted(len(texts), 'rare label')} ({counted(sum(rows[text] for text in texts), 'row')})"
