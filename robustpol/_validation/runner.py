"""Runs expectations on a DataFrame, in memory, with no cell value in any result."""

import logging
from collections.abc import Sequence
from functools import cache
from typing import Any

import pandas as pd

from robustpol._errors import InputError
from robustpol._telemetry import turn_off_telemetry
from robustpol._validation.suites import Rule

# The default formats quote the failing cells.
_INDICES_ONLY = {
    "result_format": "COMPLETE",
    "partial_unexpected_count": 0,
    "exclude_unexpected_values": True,
    "return_unexpected_index_query": False,
}


def failing_rows(frame: pd.DataFrame, rules: Sequence[Rule]) -> list[list[int]]:
    """For each rule, the index labels of the rows that fail it."""
    definition = _batch_definition()
    import great_expectations as gx

    configurations = [
        {"type": rule.type, "kwargs": rule.kwargs, "meta": {"position": position}}
        for position, rule in enumerate(rules)
    ]
    suite = gx.ExpectationSuite(name="robustpol", expectations=configurations)
    results = definition.get_batch({"dataframe": frame}).validate(suite, result_format=_INDICES_ONLY).results
    by_position = {result.expectation_config.meta["position"]: result for result in results}
    return [_rows(by_position.get(position), rule) for position, rule in enumerate(rules)]


def _rows(result: Any, rule: Rule) -> list[int]:
    # A crash looks like a failure without rows, and its message may quote a cell.
    if result is None or not (result.success or result.result.get("unexpected_index_list")):
        on_column = f" on column '{rule.column}'" if rule.column else ""
        raise InputError(f"the expectation {rule.type}{on_column} could not be evaluated, so no row is trusted.")
    return [] if result.success else list(result.result["unexpected_index_list"])


@cache
def _batch_definition() -> Any:
    turn_off_telemetry()
    logging.getLogger("great_expectations").setLevel(logging.CRITICAL)
    import great_expectations as gx
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("robustpol").add_dataframe_asset("staged")
    return asset.add_batch_definition_whole_dataframe("batch")
