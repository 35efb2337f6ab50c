"""Reads SAS, Stata and SPSS files."""

import re
from collections.abc import Iterator, Sequence
from datetime import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustpol._core import InputError, import_extra, label_key, label_text
from robustpol._ingest.formats.remarks import Remarks
from robustpol._ingest.formats.table import BATCH_ROWS, Table, locate, numbered, parsing
from robustpol._study import Reading, Slot

STATISTICAL_FORMATS = {
    ".xpt": ("SAS transport", "read_xport"),
    ".sas7bdat": ("SAS", "read_sas7bdat"),
    ".dta": ("Stata", "read_dta"),
    ".sav": ("SPSS", "read_sav"),
    ".zsav": ("SPSS", "read_sav"),
    ".por": ("SPSS portable", "read_por"),
}

# By a column's display format: day 0, and NumPy's name for the unit. pyreadstat converts only the commonest formats.
_DATE_FORMATS = (
    (r"%-?t[cC].*", "1960-01-01", "ms"),
    (r"%-?t?d.*", "1960-01-01", "D"),
    (r"%-?tm.*", "1960-01", "M"),
    (r"(?i)(DATETIME|DATEAMPM|DTDATE|MDYAMPM|NLDATM|[EB]8601D[TNZX]|IS8601D[TNZ])[A-Z]*[\d.]*", "1960-01-01", "s"),
    (
        r"(?i)(DATE|DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|MONYY|YYMON|YYQ|WEEKDAT|WORDDAT|NLDATE|EURDFD[DE]|JULIAN|"
        r"[EB]8601DA|IS8601DA)[A-Z]*[\d.]*",
        "1960-01-01",
        "D",
    ),
)
_SPSS_DATE_FORMATS = ((r"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR)[\d.]*", "1582-10-14", "s"),)
_NUMPY_TYPES = {"double": "float64", "float": "float32"}

# More days than the second figure count from a package's day 0.
SECONDS_IN_A_DAY, LONGEST_DURATION_DAYS = 86_400, 10_000


def read_statistical(path: Path, suffix: str, reading: Reading) -> Table:
    """Opens a package's file. A category is read by its value label, and what the file declares missing is so."""
    kind, function = STATISTICAL_FORMATS[suffix]
    read = getattr(import_extra("pyreadstat", "stats", f"Reading {kind}"), function)
    options = {"encoding": reading.encoding} if reading.encoding and function != "read_por" else {}
    # A transport file states no number of rows, but is always made of 80-byte records.
    if function == "read_xport" and path.stat().st_size % 80:
        raise InputError("it is cut short. Have it sent again, in binary mode.")
    with parsing(kind):
        _, metadata = read(str(path), metadataonly=True, **options)
    header, remarks = list(metadata.column_names), Remarks()

    def batches(slots: Sequence[Slot]) -> Iterator[pd.DataFrame]:
        names = [header[position] for position in locate(header, slots)]
        with parsing(kind):
            frame, _ = read(str(path), usecols=list(set(names)), **options)
            # pyreadstat makes a time of day of a duration, which then wraps at 24 hours.
            if clocks := [name for name in frame if _holds_clocks(frame[name])]:
                counts, _ = read(str(path), usecols=clocks, disable_datetime_conversion=True, **options)
                for name in clocks:
                    frame[name] = _as_durations(frame[name], counts[name] / (1000 if suffix == ".dta" else 1), remarks)
        for start in range(0, len(frame), BATCH_ROWS):
            batch = frame.iloc[start : start + BATCH_ROWS]
            columns = [
                _column(batch[name], metadata, slot, reading, remarks) for name, slot in zip(names, slots, strict=True)
            ]
            yield numbered(columns, start + 1)

    labels, types = metadata.variable_value_labels, metadata.readstat_variable_types
    dtypes = {name: _NUMPY_TYPES.get(own, own) for name, own in types.items() if own != "string"}
    return Table(header, batches, {"format": kind}, remarks=remarks, value_labels=labels, dtypes=dtypes)


def _holds_clocks(column: pd.Series) -> bool:
    return column.dtype == object and any(isinstance(value, time) for value in column.dropna().head(1))


def _as_durations(clocks: pd.Series, seconds: pd.Series, remarks: Remarks) -> pd.Series:
    """The column with its hours in full, as in 30:00:00. A timestamp that only shows as a time of day stays that."""
    is_wrapped = (seconds < 0) | (seconds >= SECONDS_IN_A_DAY)
    if not is_wrapped.any() or seconds.abs().median() > LONGEST_DURATION_DAYS * SECONDS_IN_A_DAY:
        return clocks
    remarks.corrections.append(f"in '{clocks.name}', a duration is read in full, and does not wrap at 24 hours.")
    return clocks.mask(is_wrapped, seconds[is_wrapped].map(_duration_text))


def _duration_text(seconds: float) -> str:
    minutes, milliseconds = divmod(round(1000 * abs(seconds)), 60_000)
    fraction = f"{milliseconds / 1000:06.3f}".removesuffix(".000")
    return f"{'-' * (seconds < 0)}{minutes // 60:02}:{minutes % 60:02}:{fraction}"


def _column(column: pd.Series, metadata: Any, slot: Slot, reading: Reading, remarks: Remarks) -> pd.Series:
    if slot.takes_dates and column.dtype.kind in "iuf" and (dates := _as_dates(column, metadata)) is not None:
        return dates
    labels = metadata.variable_value_labels.get(column.name)
    if labels and slot.takes_value_labels and reading.value_labels:
        codes = {label_key(code) for code in (*reading.missing, *reading.missing_in.get(slot.column, ()))}
        if missing := [code for code in labels if label_key(label_text(code)) in codes and (column == code).any()]:
            remarks.changes.append(f"in '{slot.column}', a labelled code that the study calls missing is read so.")
            labels = labels | dict.fromkeys(missing)
        return pd.Series([labels.get(code, code) for code in column], dtype=object)
    return column.astype(np.float32) if metadata.readstat_variable_types.get(column.name) == "float" else column


def _as_dates(column: pd.Series, metadata: Any) -> pd.Series | None:
    shown = metadata.original_variable_types.get(column.name) or ""
    is_spss = metadata.file_format.startswith(("sav", "por"))
    for pattern, epoch, unit in _SPSS_DATE_FORMATS if is_spss else _DATE_FORMATS:
        if re.fullmatch(pattern, shown):
            counts = column.fillna(0).round().to_numpy(np.int64).astype(f"timedelta64[{unit}]")
            texts = (np.datetime64(epoch) + counts).astype("datetime64[s]").astype(str)
            return pd.Series(texts, index=column.index, dtype=object).where(column.notna(), None)
    return None
