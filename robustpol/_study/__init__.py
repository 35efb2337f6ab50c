"""The study file, and the layout of each source that follows from it. ``expressions`` has its SQL."""

from typing import TYPE_CHECKING

from robustpol._core.lazy import lazy_exports

if TYPE_CHECKING:
    from robustpol._study.conditions import among, depends_on_folding, derived_in, has_inexact_division, terms_of
    from robustpol._study.deaths import ask_about_deaths, deaths_question, is_stay_or_cost
    from robustpol._study.expressions.expression import expression
    from robustpol._study.expressions.intervals import (
        Uncertain,
        any_value,
        interval,
        interval_type,
        uncertainty,
        value_sql,
    )
    from robustpol._study.expressions.letter_case import needs_folding
    from robustpol._study.expressions.links import Key, Link, Links
    from robustpol._study.expressions.missing import finite, skips_missing
    from robustpol._study.expressions.purposes import RULES, Purpose, rewritten, ruling_sql
    from robustpol._study.expressions.query import Query, QueryUse, place
    from robustpol._study.expressions.terms import Term, term_of, verbatim
    from robustpol._study.expressions.uses import Use
    from robustpol._study.layout import Layout, Role
    from robustpol._study.loading import likely_output, load_study
    from robustpol._study.operation import Rollout, check_cluster
    from robustpol._study.outcome_columns import is_named_like_censoring
    from robustpol._study.report import Report
    from robustpol._study.rules import Ban
    from robustpol._study.schema import Study, Validation
    from robustpol._study.slots import Slot, SlotRole, ValueType
    from robustpol._study.sources import DAY_COUNTS, Reading, Source, TableSource
    from robustpol._study.time_units import DAYS_IN, named_units, stated_unit
    from robustpol._study.user_suite import UserExpectation, UserSuite
else:
    __getattr__ = lazy_exports(__name__, __file__)
