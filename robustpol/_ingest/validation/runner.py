"""Runs expectations on a DataFrame, in memory, with no cell value in any result."""

import logging
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

import pandas as pd

from robustpol._core import turn_off_telemetry
from robustpol._ingest.validation.results import Result
from robustpol._ingest.validation.suites import Expectation

# The default formats quote the failing cells.
_INDICES_ONLY = {
    "result_format": "COMPLETE",
    "partial_unexpected_count": 0,
    "exclude_unexpected_values": True,
    "return_unexpected_index_query": False,
}


def evaluate(frame: pd.DataFrame, expectations: Sequence[Expectation]) -> list[Result]:
    """Each expectation's result. Its rows are labels of the frame's index."""
    definition = _batch_definition()
    import great_expectations as gx

    accepted = {i: own for i, expectation in enumerate(expectations) if (own := _expectation(expectation, i))}
    suite = gx.ExpectationSuite(name="robustpol")
    suite.expectations = list(accepted.values())
    batch = definition.get_batch({"dataframe": frame.reset_index(drop=True)})
    with warnings.catch_warnings(action="ignore"):
        found = batch.validate(suite, result_format=_INDICES_ONLY).results
    by_position = {own.expectation_config.meta["position"]: own for own in found}
    return [
        _result(by_position.get(i), expectation, frame.index) if i in accepted else _not_accepted(expectation)
        for i, expectation in enumerate(expectations)
    ]


def _expectation(expectation: Expectation, position: int) -> Any:
    """The library's own object, or None if it does not accept the configuration."""
    from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

    try:
        return ExpectationConfiguration(
            expectation.type, expectation.kwargs, meta={"position": position}
        ).to_domain_obj()
    except Exception:
        return None


def _not_accepted(expectation: Expectation) -> Result:
    error = f"Great Expectations does not accept {expectation}. Correct its type or kwargs in the suite."
    return Result(expectation, False, 0, None, error=error)


def _result(found: Any, expectation: Expectation, index: pd.Index) -> Result:
    # A crash looks like a failure without rows. It is reported flat or by metric, and may quote a cell.
    reports = [] if found is None else [found.exception_info, *found.exception_info.values()]
    if found is None or any(hasattr(report, "get") and report.get("raised_exception") for report in reports):
        error = f"{expectation} crashed, so no row is trusted. Check that it suits the column's type."
        return Result(expectation, False, 0, None, error=error)
    positions = found.result.get("unexpected_index_list")
    rows = None if positions is None else index[list(positions)].tolist()
    return Result(expectation, bool(found.success), found.result.get("element_count", len(index)), rows)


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
