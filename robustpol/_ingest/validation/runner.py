"""Runs expectations on a DataFrame, in memory, with no cell value in any result."""

import logging
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

import pandas as pd

from robustpol._core import InputError, turn_off_telemetry
from robustpol._ingest.validation.suites import Expectation

# The default formats quote the failing cells.
_INDICES_ONLY = {
    "result_format": "COMPLETE",
    "partial_unexpected_count": 0,
    "exclude_unexpected_values": True,
    "return_unexpected_index_query": False,
}


def failing_rows(frame: pd.DataFrame, expectations: Sequence[Expectation]) -> list[list[int] | None]:
    """For each expectation, the index labels of the rows that fail it, or None if the frame fails it as a whole."""
    definition = _batch_definition()
    import great_expectations as gx

    suite = gx.ExpectationSuite(name="robustpol")
    suite.expectations = [_expectation(expectation, position) for position, expectation in enumerate(expectations)]
    batch = definition.get_batch({"dataframe": frame.reset_index(drop=True)})
    with warnings.catch_warnings(action="ignore"):
        results = batch.validate(suite, result_format=_INDICES_ONLY).results
    by_position = {result.expectation_config.meta["position"]: result for result in results}
    failures = [_rows(by_position.get(position), expectation) for position, expectation in enumerate(expectations)]
    return [rows and frame.index[rows].tolist() for rows in failures]


def _expectation(expectation: Expectation, position: int) -> Any:
    from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

    try:
        return ExpectationConfiguration(
            expectation.type, expectation.kwargs, meta={"position": position}
        ).to_domain_obj()
    except Exception:
        raise InputError(
            f"Great Expectations does not accept {expectation}. Correct its type or kwargs in the suite."
        ) from None


def _rows(result: Any, expectation: Expectation) -> list[int] | None:
    # A crash looks like a failure without rows. It is reported flat or by metric, and may quote a cell.
    reports = [] if result is None else [result.exception_info, *result.exception_info.values()]
    if result is None or any(hasattr(report, "get") and report.get("raised_exception") for report in reports):
        raise InputError(f"{expectation} crashed, so no row is trusted. Check that it suits the column's type.")
    return [] if result.success else list(result.result.get("unexpected_index_list") or []) or None


@cache
def _batch_definition() -> Any:
    turn_off_telemetry()
    logging.getLogger("great_expectations").setLevel(logging.CRITICAL)
    import great_expectations as gx
    from great_expectations.data_context.types.base import ProgressBarsConfig
    from great_expectations.execution_engine import pandas_execution_engine

    # Below this size it hashes every cell of a frame twice, for a fingerprint that nothing here reads.
    pandas_execution_engine.HASH_THRESHOLD = 0
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("robustpol").add_dataframe_asset("staged")
    return asset.add_batch_definition_whole_dataframe("batch")
