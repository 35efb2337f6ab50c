"""What a rule says of a bound, it says of every value in the bound's range."""

import math

from hypothesis import given, seed, settings
from hypothesis import strategies as st

from robustpol._core.system.sql import connect
from robustpol._study.expressions.expression import expression
from robustpol._study.expressions.intervals import Uncertain, interval, value_sql
from robustpol._study.expressions.purposes import rewritten
from robustpol._study.expressions.terms import term_of

POINTS = [-1000, -3, -2, -1.5, -1, -0.5, 0, 0.25, 0.5, 1, 1.5, 2, 2.5, 3, 4, 7, 1000]
RANGES = [ends for point in (-1, 0, 0.5, 2, 3) for ends in ((-math.inf, point), (point, math.inf))]

NUMBERS = ["{} + {}", "{} - {}", "{} * {}", "{} / {}", "least({}, {})", "greatest({}, {})", "coalesce({}, {})"]
NUMBERS += ["-{}", "abs({})", "round({})", "floor({})", "sin({})", "nullif({}, {})", "pow({}, 2)"]
NUMBERS += ["sqrt(abs({}))", "pow(abs({}) + 1, -1.2)", "ln(abs({}) + 1)", "try_cast({} AS INTEGER)::DOUBLE"]
NUMBERS += ["CASE WHEN {} < 1 THEN {} WHEN x > 2 THEN {} END", "if(x >= {}, {}, {})"]
TESTS = ["{} < {}", "{} <= {}", "{} > {}", "{} >= {}", "{} = {}", "{} <> {}", "{} BETWEEN {} AND {}"]
TESTS += ["{} IN ({}, {})", "{} NOT IN ({}, {})", "{} IS DISTINCT FROM {}", "{} + {} IS NULL"]
LOGIC = ["{} AND {}", "{} OR {}", "NOT {}", "coalesce({}, {})", "{} IS TRUE", "if({}, {}, {})"]


def filled(forms, parts):
    return st.builds(lambda form, *own: f"({form.format(*own)})", st.sampled_from(forms), parts, parts, parts)


leaves = st.sampled_from(["(x + 0)", "(x + 0)", "(x + 0)", "(y + 0)", "0e0", "1e0", "2e0", "(-1.5e0)"])
numbers = leaves | filled(NUMBERS, leaves | filled(NUMBERS, leaves))
rules = filled(TESTS, numbers) | filled(LOGIC, filled(TESTS, leaves | filled(NUMBERS, leaves)))


@seed(0)
@settings(max_examples=120, deadline=None, database=None)
@given(rules.filter(lambda rule: "x + 0" in rule), st.sampled_from(["rule", "lenient rule"]))
def test_a_rule_that_is_decided_for_a_bound_is_the_same_for_every_value_in_its_range(rule, purpose):
    term, cells = rewritten(term_of(expression(rule)), purpose, ()), {"x": "x", "y": "y"}
    for_the_range = value_sql(term, cells, {"x": Uncertain("low < high", interval("low", "high", "DOUBLE"))})
    with connect(threads=1) as connection:
        wrong = connection.execute(
            f"""
            WITH ranges AS (SELECT ends[1] AS low, ends[2] AS high FROM unnest($1::DOUBLE[][]) AS t (ends))
            SELECT low, high, x, y
            FROM ranges, unnest($2::DOUBLE[]) AS xs (x), unnest([NULL, 0, 2]::DOUBLE[]) AS ys (y)
            WHERE x BETWEEN low AND high
                AND {for_the_range} IS NOT NULL AND {for_the_range} IS DISTINCT FROM {term.sql(cells)}
            """,
            [RANGES, POINTS],
        ).fetchall()
    assert not wrong
