"""Stages cases under a rule, and reads the rulings back."""

import csv
import io

from robustpol._storage.layouts import load_layouts
from robustpol._storage.rulings import rulings_sql
from robustpol._study.layout import Layout
from robustpol._study.loading import load_study

# The CKD-EPI equation of 2021, for a woman.
EGFR = "142 * pow(least(creat / 0.7, 1), -0.241) * pow(greatest(creat / 0.7, 1), -1.2) * pow(0.9938, age) * 1.012"
LETTERS = {True: "T", False: "F", None: "?"}


def configure(desk, rule, **changes):
    cases = {"source": "cases", "id": "id", "settle_seconds": 0} | changes.pop("cases", {})
    desk.configure(cases=cases, rules={"never": {"drug": rule} if rule else {}}, **changes)
    return Layout.of(load_study(desk.study), "cases")


def deliver(desk, columns):
    text = io.StringIO()
    rows = len(next(iter(columns.values())))
    usual = {"id": range(100, 100 + rows), "age": [60] * rows, "weight": [70] * rows, "sex": ["F"] * rows}
    csv.writer(text).writerows([list(usual | columns), *zip(*(usual | columns).values(), strict=True)])
    desk.deliver("cases/01.csv", text.getvalue())


def rulings(desk, rule, columns, **changes):
    """A letter for each row: T where the rule holds, F where it does not, and ? where it is undecided."""
    configure(desk, rule, **changes)
    deliver(desk, columns)
    desk.take_in("cases")
    return letters(desk, "rulings[1]")


def stored_rulings(desk, rule, **changes):
    """The same for the cases as they are stored, under a rule that came later."""
    sql = rulings_sql(load_layouts(desk.warehouse.connection, "cases"), configure(desk, rule, **changes).bans)
    return letters(desk, f"({sql})[1]")


def letters(desk, sql):
    assert not desk.refusals()
    return "".join(LETTERS[own] for (own,) in desk.rows(f"SELECT {sql} FROM store.cases ORDER BY case_id"))
