"""The basis of one decision. Unlike the report it holds a patient's values, and goes only to whoever asks."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from robustpol._assessment.figures import number, percent
from robustpol._errors import RobustpolError
from robustpol._models.encoding import NEVER_SEEN
from robustpol._report.blocks import option_name
from robustpol._scoring.model import Model
from robustpol._sql import Connection
from robustpol._storage import registry
from robustpol._storage.layouts import load_layout
from robustpol._storage.paths import OutputPaths
from robustpol._study.schema import Study

Value = float | str | None


@dataclass(frozen=True)
class Input:
    """``value_used`` is the history's median where a number is imputed. A missing category is one of its own."""

    feature: str
    value: Value
    is_imputed: bool
    value_used: Value


@dataclass(frozen=True)
class OptionBasis:
    option: str
    outcome_limit: float | None
    propensity: float | None
    effective_records: float | None
    is_recommended: bool


@dataclass(frozen=True)
class Explanation:
    """``reason`` is None for a recommendation."""

    case_id: str
    status: str
    decision: str | None
    outcome_limit: float | None
    limit_side: str
    alpha: float
    sentence: str
    reason: str | None
    model_version: str
    is_model_live: bool
    scored_at: datetime
    inputs: list[Input]
    options: list[OptionBasis]


def explain(study: Study, connection: Connection, case_id: str) -> Explanation:
    row = connection.execute(
        """
        SELECT model_version, status, decision, outcome_limit, option_limits, made.propensities, scored_at, delivery_id,
            layout_id, numbers, labels
        FROM store.current_decisions AS made
        JOIN store.cases USING (case_id, delivery_id)
        WHERE case_id = ?
        """,
        [case_id],
    ).fetchone()
    if row is None:
        raise RobustpolError("No decision has that case id. Ids are text, so leading zeros and letter case count.")
    version, status, decision, limit, limits, propensities, scored_at, delivery_id, layout_id, numbers, labels = row
    entry, layout = registry.find_entry(connection, version), load_layout(connection, layout_id)
    assert entry
    model, settings = registry.load(OutputPaths(study.output_folder).models, entry), entry.settings
    values: dict[str, Value] = {}
    if status != "invalid_input":
        values = dict(zip((*layout.numeric, *layout.categorical), (*numbers, *labels), strict=True))

    reason = None
    if status == "invalid_input":
        reason = _why_invalid(connection, case_id, delivery_id)
    elif status == "out_of_support":
        reason = _why_outside(model, values)
    elif status == "no_evidence":
        reason = _why_no_evidence(model, values)

    outcome = study.report.outcome_name or load_layout(connection, entry.lineage.layout_id).outcome
    medians = {scaled.name: scaled.median for scaled in model.blueprint.encoder.scaled if scaled.has_missing}
    group = values.get(settings.group) if settings.group else None
    behind = {
        region.option: region.effective_records
        for region in model.checks.regions
        if region.group == group and region.recommendation in (None, decision) and status != "invalid_input"
    }
    return Explanation(
        case_id=case_id,
        status=status,
        decision=decision,
        outcome_limit=limit,
        limit_side="upper" if settings.lower_is_better else "lower",
        alpha=settings.alpha,
        sentence=f"No recommendation: {reason}"
        if reason
        else _sentence(model, option_name(decision, study.history.decision), limit, str(outcome)),
        reason=reason,
        model_version=version,
        is_model_live=entry.stage == "live",
        scored_at=scored_at,
        inputs=[
            Input(name, value, value is None and name in medians, medians.get(name) if value is None else value)
            for name, value in values.items()
        ],
        options=[
            OptionBasis(option, own_limit, propensity, behind.get(option), option == decision)
            for option, own_limit, propensity in zip(model.blueprint.options, limits, propensities, strict=True)
        ],
    )


def _sentence(model: Model, decision: str, limit: float, outcome: str) -> str:
    settings = model.blueprint.settings
    side = "at or below" if settings.lower_is_better else "at or above"
    claim = (
        f"of patients given this recommendation, at least {percent(1 - settings.alpha)} are expected to have {outcome} "
        f"{side} their own limit if it is followed; this patient's limit is {_outwards(limit, settings.sign)}, "
        "which is no promise for the individual"
    )
    if settings.method == "paper":
        claim += (
            ", and the method 'paper' assures that share only over all patients, not among those advised this option"
        )
    return f"Recommended: {decision}; {claim}."


def _outwards(limit: float, sign: float) -> str:
    """To three digits, and never tighter than the limit itself."""
    if not limit:
        return "0"
    step = 10.0 ** (np.floor(np.log10(abs(limit))) - 2)
    return number(sign * np.ceil(sign * limit / step - 1e-5) * step)


def _why_invalid(connection: Connection, case_id: str, delivery_id: int) -> str:
    query = "SELECT column_name, reason, row_number FROM store.quarantine WHERE id = ? AND delivery_id = ? ORDER BY 3"
    for column, reason, row_number in connection.execute(query, [case_id, delivery_id]).fetchall()[:1]:
        return f"row {row_number} of its source was refused{f', in column {column}' if column else ''}: {reason}."
    return "it was delivered with other features than the model uses. Deliver the case again."


def _why_outside(model: Model, values: dict[str, Value]) -> str:
    encoder, (frame, _) = model.blueprint.encoder, model.blueprint.features.conform(pd.DataFrame([values]))
    odd = []
    for scaled in encoder.scaled:
        if values[scaled.name] is None and not scaled.has_missing:
            odd.append(f"{scaled.name} is missing, which it never was in the records")
        elif scaled.is_far_out(frame[scaled.name].to_numpy())[0]:
            odd.append(f"{scaled.name} is far outside the range of the records")
    odd += [
        f"no record had this {coded.name}"
        for coded in encoder.coded
        if coded.encode(frame[coded.name])[0] == NEVER_SEEN
    ]
    return f"this patient is unlike the past ones: {'; '.join(odd) or 'the values, taken together, are very unusual'}."


def _why_no_evidence(model: Model, values: dict[str, Value]) -> str:
    settings = model.blueprint.settings
    if settings.group and not any(
        region.group == values[settings.group] and region.records >= settings.records_for_a_limit
        for region in model.checks.regions
    ):
        return f"too few past patients share this {settings.group} to set a limit for them."
    worst = ", or show nothing better than the worst possible outcome" if settings.outcome_range else ""
    return f"the records of patients like this one are too few to set a limit{worst}."
