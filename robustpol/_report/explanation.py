"""The basis of one decision. Unlike the report it holds a patient's values, and goes only to whoever asks."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pandas as pd

from robustpol._core import Connection, Floats, RobustpolError, one, statement
from robustpol._policy import Drivers, Model, Status, concerns, find_drivers, label_at, reasons
from robustpol._report.sentences import Speech
from robustpol._report.voice import Voice
from robustpol._storage import OutputPaths, load_layout, registry
from robustpol._study import Study, ask_about_deaths

Value = float | str | None

# Beside withheld advice, a warning about one option would read as the advice.
_REASONS = "SELECT list(reason ORDER BY position) FROM store.verdicts WHERE model_version = ? AND (option IS NULL OR ?)"


@dataclass(frozen=True)
class Input:
    """One feature of a case. ``value_used`` is the history's median where a number is imputed."""

    feature: str
    value: Value
    is_imputed: bool
    value_used: Value


@dataclass(frozen=True)
class OptionBasis:
    """One option for one case. ``other_outcomes`` has each one's risk, or for a number its typical value."""

    option: str
    outcome_limit: float | None
    propensity: float | None
    effective_records: float | None
    is_recommended: bool
    is_close: bool | None
    risk: float | None
    forbidden_by: str | None
    competing_risks: dict[str, float]
    other_outcomes: dict[str, float]


@dataclass(frozen=True)
class Explanation:
    """A case's advice and its basis.

    ``reason`` is None for a recommendation. ``close_options`` are those in a close call, the advised one too.
    ``drivers`` are the features that drove the choice, the strongest first, and ``why`` says so in words. ``decision``
    is what the model said, and ``option`` is that only where it may be acted on. In shadow, and for a pilot's controls,
    nothing tells what it said.
    """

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
    evidence: str | None
    close_options: list[str]
    warnings: list[str]
    risk: float | None
    drivers: list[str]
    why: str | None
    option: str | None
    verdict: str
    verdict_reasons: list[str]
    withheld_because: str | None
    valid_until: datetime | None
    limit_label: str | None


def explain(study: Study, connection: Connection, case_id: str) -> tuple[Explanation, Voice]:
    """The explanation of one case, and the wording of the model that answered it."""
    made = _decision(connection, case_id)
    entry, layout = registry.find_entry(connection, made.model_version), load_layout(connection, made.layout_id)
    assert entry
    model, settings = registry.load(OutputPaths(study.output_folder).models, entry), entry.settings
    voice, values = Voice.of_model(connection, entry, study.report), {}
    if made.status not in ("invalid_input", "excluded", "pending"):
        values = dict(zip((*layout.numeric, *layout.categorical), (*made.numbers, *made.labels), strict=True))
    if made.hidden_by:
        vars(made).update(dict.fromkeys(("decision", "outcome_limit", "risk", "evidence")))
    speech, options = Speech(voice, model.blueprint.options), [] if made.hidden_by else _options(model, made, values)
    sentence, reason = connection.execute(
        f"SELECT {speech.sentence}, {speech.reason} || '.' "
        "FROM (SELECT * REPLACE (?::VARCHAR AS reason) FROM store.answers WHERE case_id = ?) "
        "LEFT JOIN store.option_cautions USING (model_version, decision)",
        [made.reason or _unstored_reason(connection, model, made, values), case_id],
    ).fetchall()[0]
    warnings = [text for kind, text in concerns(model.checks.model_dump()) if kind == "outcome"]
    warnings += ask_about_deaths(settings, str(voice.layout.outcome), study.report.outcome_name)
    medians = {scaled.name: scaled.median for scaled in model.blueprint.encoder.scaled if scaled.has_missing}
    order = settings.outcome_order
    # A reason such as “Change nothing” would give hidden advice away.
    found, is_told = None, not made.hidden_by or made.verdict == "do not use"
    if made.withheld_because is None:
        rivals = [own.option for own in options if not own.forbidden_by]
        is_compared = made.evidence != "close_call" or sum(bool(own.is_close) for own in options) > 1
        rivals = rivals if is_compared and not made.priced_out else []
        found = find_drivers(model, pd.DataFrame([values]), made.decision, rivals, made.propensities)
    basis = Explanation(
        case_id=case_id,
        status=made.status,
        decision=made.decision,
        outcome_limit=made.outcome_limit,
        limit_side="upper" if settings.lower_is_better else "lower",
        alpha=settings.alpha,
        sentence=sentence,
        reason=reason if made.decision is None and not made.hidden_by else None,
        model_version=made.model_version,
        is_model_live=entry.stage == "live",
        scored_at=made.scored_at,
        inputs=[
            Input(name, value, value is None and name in medians, medians.get(name) if value is None else value)
            for name, value in values.items()
        ],
        options=options,
        evidence=made.evidence,
        close_options=[own.option for own in options if own.is_close],
        warnings=[] if made.decision is None else [*warnings, *_past_margins(options, voice)],
        risk=made.risk,
        drivers=[driver.feature for driver in found.drivers] if found else [],
        why=_why(found, voice, made.decision, values, made.evidence == "clear") if found else None,
        option=None if made.withheld_because else made.decision,
        verdict=made.verdict,
        verdict_reasons=(is_told and one(connection, _REASONS, [made.model_version, not made.withheld_because])) or [],
        withheld_because=made.withheld_because,
        valid_until=made.valid_until,
        limit_label=label_at(order, made.outcome_limit) if order and made.outcome_limit is not None else None,
    )
    return basis, voice


def _decision(connection: Connection, case_id: str) -> SimpleNamespace:
    row = connection.execute(
        "SELECT made.*, layout_id, numbers, labels FROM store.answers AS made "
        "JOIN store.cases USING (case_id, delivery_id) WHERE case_id = ?",
        [case_id],
    ).fetchone()
    if row is None:
        raise RobustpolError("No decision has that case id. Ids are text, so leading zeros and letter case count.")
    return SimpleNamespace(**{column[0]: value for column, value in zip(connection.description, row, strict=True)})


def _unstored_reason(
    connection: Connection, model: Model, made: SimpleNamespace, values: dict[str, Value]
) -> str | None:
    """Warehouses of format 2 kept none."""
    reason: str | None = None
    if made.status == "invalid_input":
        own = "(SELECT ?::VARCHAR AS case_id, ?::INTEGER AS delivery_id)"
        query = f"SELECT reason FROM ({statement('statements/invalid_reasons').format(invalid=own)})"
        reason = one(connection, query, [made.case_id, made.delivery_id])
    elif values:
        reason = reasons(model, pd.DataFrame([values]), np.array([Status[made.status]]))[0]
    return reason


def _options(model: Model, made: SimpleNamespace, values: dict[str, Value]) -> list[OptionBasis]:
    group = values.get(name) if (name := model.blueprint.settings.group) else None
    behind = {
        region.option: region.effective_records
        for region in model.checks.regions
        if values and region.group == group and region.recommendation in (None, made.decision)
    }
    forecasts: tuple[dict[str, Floats], ...] = ({}, {})
    if made.decision:
        forecasts = model.blueprint.side_forecasts(model.batch_of(pd.DataFrame([values]), made.propensities))

    def beside(k: int, option: str) -> list[dict[str, float]]:
        """As with the risk, a forecast for an option that the records do not support would be a guess."""
        is_backed = any(own and own[k] is not None for own in (made.option_limits, made.option_risks))
        parts = forecasts if is_backed or option == made.decision else ({}, {})
        return [{name: float(own[0, k]) for name, own in part.items() if np.isfinite(own[0, k])} for part in parts]

    return [
        OptionBasis(
            option,
            made.option_limits[k] if made.option_limits else None,
            made.propensities[k],
            behind.get(option),
            option == made.decision,
            None if made.close_options is None else bool(made.close_options >> k & 1),
            made.option_risks[k] if made.option_risks else None,
            made.forbidden_by[k] if made.forbidden_by else None,
            *beside(k, option),
        )
        for k, option in enumerate(model.blueprint.options)
    ]


def _past_margins(options: list[OptionBasis], voice: Voice) -> Iterator[str]:
    """A margin is judged over all patients, so one patient's forecast may lie past it."""
    advised, usual = next(own for own in options if own.is_recommended), voice.settings.usual
    for other in (own for own in voice.settings.other_outcomes if own.margin and own.name in advised.other_outcomes):
        costs = {
            own.option: other.sign * own.other_outcomes[other.name]
            for own in options
            if other.name in own.other_outcomes and (own.is_recommended or usual in (None, own.option))
        }
        costs = {option: -cost if other.traits.has_follow_up else cost for option, cost in costs.items()}
        best = min(costs, key=costs.__getitem__)
        if costs[advised.option] - costs[best] > (other.margin or 0):
            yield (
                f"For this patient, {voice.names.label(other.name)} is estimated to be worse under "
                f"{voice.option(advised.option)} than under {voice.option(best)} by more than its margin."
            )


def _why(found: Drivers, voice: Voice, decision: str, values: dict[str, Value], is_clear: bool) -> str:
    advised, rival = voice.option(decision), voice.option(found.rival or "")
    if found.basis == "no rival":
        return "No lead drove the choice: the other options are ruled out, scarce, or lack records of such patients."
    if found.basis == "usual":
        return f"No feature drove the choice: {advised} is the usual care, and it takes a clear gain to change that."
    if found.basis == "everyone":
        evidence = "bear that out for patients like this one" if is_clear else "do not show that it suits this patient"
        return f"No feature drove the choice: {advised} looks better than {rival} on average. The records {evidence}."
    if found.basis == "typical":
        return f"No single feature drove the choice: {advised} looks better than {rival} for a typical patient too."
    if not found.drivers:
        return f"No single feature drove the choice: several together speak for {advised} over {rival} in this patient."

    def shown(name: str) -> str:
        value = values[name]
        text = f"{value:g} {voice.names.unit(name)}".rstrip() if isinstance(value, float) else value
        return f"{voice.names.label(name)} ({'missing' if text is None else text})"

    named = ", ".join(shown(driver.feature) for driver in found.drivers)
    decisive = [voice.names.label(driver.feature) for driver in found.drivers if driver.is_decisive]
    otherwise = f" If {' or '.join(decisive)} were typical, {rival} would look better." if decisive else ""
    return f"What speaks most for {advised} over {rival} in this patient: {named}.{otherwise}"
