"""Reads the day of a date as people spell it, and settles from a whole column which field is the month."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Literal

from robustpol._core import LAST_YEAR, InputError

Order = Literal["dmy", "mdy", "ymd"]
ORDER_WORDS: dict[Order, str] = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

# Up to this share of a column may be slips of the pen, which prove no order and are quarantined.
SLIPS = 0.02
# So many different days that fit only another order overrule date_format, which may be meant for another table.
DAYS_TO_OVERRULE = 3

# English, German, French, Spanish, Italian, Portuguese, Dutch and the Nordic languages, without accents.
_MONTH_NAMES = (
    "january januar januari janner janvier enero gennaio janeiro",
    "february februar februari fevrier febrero febbraio fevereiro",
    "march marz mrz maerz mars marts marzo marco maart mrt",
    "april avril abril aprile",
    "may mai maj mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august augusti augustus aout agosto",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember desember decembre diciembre dicembre dezembro",
)
_STARTS = {
    (name[:length], month)
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
}
_USES = Counter(start for start, _ in _STARTS)
_MONTHS = {start: month for start, month in _STARTS if _USES[start] == 1}

_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* +")
_FILLER = re.compile(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de|del|at|um|kl)\b|(?<=\d)t$")
_FIELDS = re.compile(r"[-/., ]*(\d+|[a-z]+)")
_PLAIN_FORMAT = re.compile(r"%-?([dmyY])[-/. ]+%-?([dm])[-/. ]+%-?([dyY])")


@dataclass(frozen=True)
class Spelled:
    """A day's fields as written. A month that has a name is not in doubt, and its fields come year first."""

    fields: tuple[str, str, str]
    orders: tuple[Order, ...]

    def field(self, order: Order, letter: str) -> str:
        return self.fields[order.index(letter)]

    def day(self, order: Order, last_year: int) -> date | None:
        """The date in this order. A year of two digits is the latest that is not after ``last_year``."""
        order = self.orders[0] if len(self.orders) == 1 else order
        year, month, day = (self.field(order, letter) for letter in "ymd")
        if order not in self.orders or len(year) not in (2, 4) or max(len(month), len(day)) > 2:
            return None
        in_full = int(year) if len(year) == 4 else last_year - (last_year - int(year)) % 100
        try:
            return date(in_full, int(month), int(day))
        except ValueError:
            return None


def spelled(text: str) -> Spelled | None:
    """The fields of a day's spelling. A month without a day, such as 2024-03 or Mar 2024, is its first day."""
    bare = unicodedata.normalize("NFKD", re.sub("[年月]", "-", text).replace("日", "")).lower()
    bare = _FILLER.sub("", _WEEKDAY.sub("", re.sub("[\u0300-\u036f]", "", bare))).strip(" .,:_-")
    fields = _FIELDS.findall(bare) if bare.isascii() and not _FIELDS.sub("", bare) else []
    digits = [field for field in fields if field.isdigit()]
    names = [_MONTHS.get(field) for field in fields if not field.isdigit()]
    if len(names) == 1 and names[0] and len(digits) in (1, 2):
        year, *day = digits if len(digits[0]) == 4 else reversed(digits)
        return Spelled((year, str(names[0]), day[0] if day else "1"), ("ymd",)) if day or len(year) == 4 else None
    if names:
        return None
    if re.fullmatch(r"\d{4}[-/]\d\d|\d\d?/\d{4}", bare):
        year, month = sorted(digits, key=len, reverse=True)
        return Spelled((year, month, "1"), ("ymd",))
    if re.fullmatch(r"\d{8}", bare):
        return Spelled((bare[:4], bare[4:6], bare[6:]), ("ymd",))
    if len(digits) != 3 or not re.search("[-/.]", bare):
        return None
    first, second, third = digits
    orders: tuple[Order, ...] = ("dmy", "mdy", "ymd") if len(first) == len(third) == 2 else ("dmy", "mdy")
    return Spelled((first, second, third), ("ymd",) if len(first) == 4 else orders)


def looks_like_a_date(text: str) -> bool:
    """Whether a guess may take it for a date. A code such as 1.2.10 or 2010-12 is too like one to tell."""
    day = re.sub(r"(?<=\d)(,? +|[T:]| at )\d\d?[:.]\d\d.*|(?<=^\d{8})T?\d{4}.*", "", text)
    found = spelled(day) if len(day) >= 8 or "/" in day or not day.replace(".", "").replace("-", "").isdigit() else None
    days = [found.day(order, LAST_YEAR) for order in found.orders] if found else []
    return any(day and (1800 <= day.year <= LAST_YEAR or not text.isdigit()) for day in days)


def order_of(date_format: str | None) -> Order | None:
    """The order of a format that starts with three numbers and marks between them."""
    letters = "".join(found.groups()).lower() if (found := _PLAIN_FORMAT.match(date_format or "")) else ""
    return letters if letters in ORDER_WORDS else None


class Calendar:
    """One column's spellings of days, with the rows that have each."""

    def __init__(self, column: str, rows: Mapping[str, int]) -> None:
        self.column, self._rows = column, rows
        self._spelled = {text: found for text in rows if (found := spelled(text))}
        self.last_year = date.today().year + 1
        self._readings = {
            text: {order: day for order in found.orders if (day := found.day(order, self.last_year))}
            for text, found in self._spelled.items()
            if len(found.orders) > 1
        }
        self._readings = {text: days for text, days in self._readings.items() if days}

    @property
    def has_short_years(self) -> bool:
        return any(max(map(len, found.fields)) == 2 for found in self._spelled.values())

    @property
    def has_only_telling_days(self) -> bool:
        """Whether there are days with a number for their month, and none could be read with the two swapped."""
        return bool(self._readings) and not any({"dmy", "mdy"} <= set(days) for days in self._readings.values())

    def proven_order(self) -> Order | None:
        fitting = self._fitting()
        if len(fitting) > 1 and "ymd" in fitting:
            # Years repeat more than days do, which tells 24-01-15 from 15-01-24.
            first, last = (len({self._spelled[text].fields[i] for text in self._readings}) for i in (0, 2))
            if max(first, last) >= max(8, 2 * min(first, last)):
                fitting = ["ymd"] if last > first else [order for order in fitting if order != "ymd"]
        return fitting[0] if len(fitting) == 1 else None

    def settle(self, stated: Order | None, of_file: Order | None) -> Order | None:
        """The order of day, month and year, or None if no day needs one."""
        if not self._readings:
            return None
        fitting, proven = self._fitting(), self.proven_order()
        misfits = sum(stated not in days for days in self._readings.values())
        if stated and (stated in fitting or misfits < DAYS_TO_OVERRULE):
            return stated
        if not fitting and misfits >= DAYS_TO_OVERRULE:
            raise InputError(
                f"column '{self.column}' mixes dates that have the day first with dates that have the month first, so "
                "one such as 01/02 cannot be told. Have it exported in one form, best as 2026-01-31."
            )
        if order := proven or (of_file if of_file in fitting else None):
            return order
        if fitting and all(len({days.get(order) for order in fitting}) == 1 for days in self._readings.values()):
            return fitting[0]
        choices = " or ".join(f'"{self.format(order)}" for {ORDER_WORDS[order]}' for order in fitting or ("dmy", "mdy"))
        raise InputError(
            f"column '{self.column}' has dates of the form 01/02/03, and does not show which number is the day and "
            f"which the month. Under [reading], set date_format to {choices}."
        )

    def format(self, order: Order) -> str:
        """The order as date_format would say it."""
        text = max(self._readings, key=self._rows.__getitem__)
        year = "%Y" if max(map(len, self._spelled[text].fields)) == 4 else "%y"
        return str(re.findall("[-/.]", text)[0]).join(year if letter == "y" else f"%{letter}" for letter in order)

    def days(self, order: Order | None) -> dict[str, date]:
        days = {t: day for t, found in self._spelled.items() if (day := found.day(order or "ymd", self.last_year))}
        ages = {self.last_year - days[t].year for t in days if max(map(len, self._spelled[t].fields)) == 2}
        if ages and min(ages) <= 5 and max(ages) >= 85:
            raise InputError(
                f"column '{self.column}' has years of two digits that may lie in either century. Have it exported with "
                "all four."
            )
        return days

    def _fitting(self) -> list[Order]:
        """The orders under which all the days exist, but for slips."""
        total = sum(self._rows[text] for text in self._readings)
        return [
            order
            for order in ORDER_WORDS
            if total and sum(self._rows[t] for t, days in self._readings.items() if order not in days) <= SLIPS * total
        ]
