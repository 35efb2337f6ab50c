"""The basis of one decision. Unlike the report it holds a patient's values, and goes only to whoever asks."""

from dataclasses import dataclass
from datetime import datetime

from robustpol._errors import RobustpolError
from robustpol._kinds import kind_of
from robustpol._kinds.wording import Wording
from robustpol._messages import TWO_VALUES
from robustpol._report import sentences
from robustpol._report.blocks import option_name
from robustpol._report.sentences import Value
from robustpol._sql import Connection
from robustpol._storage import registry
from robustpol._storage.layouts import load_layout
from robustpol._storage.paths import OutputPaths
from robustpol._study.deaths import ask_about_deaths
from robustpol._study.schema import Study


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
    is_close: bool | None
    risk: float | None
    forbidden_by: str | None


@dataclass(frozen=True)
class Explanation:
    """``reason`` is None for a recommendation. ``close_options`` are those in a close call, the advised one too."""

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


def explain(study: Study, connection: Connection, case_id: str) -> tuple[Explanation, Wording]:
    """With the words of the model that decided."""
    row = connection.execute(
        """
        SELECT model_version, status, decision, outcome_limit, option_limits, made.propensities, scored_at, delivery_id,
            layout_id, numbers, labels, evidence, close_options, risk, option_risks,
            forbidden_by, undecided_options, newly_ruled_options, priced_out
        FROM store.current_decisions AS made
        JOIN store.cases USING (case_id, delivery_id)
        WHERE case_id = ?
        """,
        [case_id],
    ).fetchone()
    if row is None:
        raise RobustpolError("No decision has that case id. Ids are text, so leading zeros and letter case count.")
    version, status, decision, limit, limits, propensities, scored_at = row[:7]
    delivery_id, layout_id, numbers, labels, evidence, bits, risk, risks = row[7:15]
    rules, undecided, newly_ruled, priced_out = row[15:]
    entry, layout = registry.find_entry(connection, version), load_layout(connection, layout_id)
    assert entry
    model, settings = registry.load(OutputPaths(study.output_folder).models, entry), entry.settings
    values: dict[str, Value] = {}
    if status not in ("invalid_input", "excluded"):
        values = dict(zip((*layout.numeric, *layout.categorical), (*numbers, *labels), strict=True))

    close = [option for k, option in enumerate(model.blueprint.options) if (bits or 0) >> k & 1]
    named = {option: option_name(option, study.history.decision) for option in model.blueprint.options}

    forbidden_by = dict(zip(model.blueprint.options, rules or [None] * len(named), strict=True))
    newer = {option for k, option in enumerate(named) if (newly_ruled or 0) >> k & 1}

    reason = None
    if status == "excluded":
        reason = sentences.why_excluded(layout.include_when or study.cases_included_when)
    elif status == "no_option":
        reason = sentences.NO_OPTION
    elif status == "no_evidence" and any(forbidden_by[option] for option in newer):
        reason = sentences.AWAITS_MODEL
    elif status == "invalid_input":
        reason = sentences.why_invalid(connection, case_id, delivery_id)
    elif status == "out_of_support":
        reason = sentences.why_outside(model, values)
    elif status == "no_evidence":
        reason = sentences.why_no_evidence(model, values)
    elif status == "close_call":
        reason = sentences.why_withheld([named[option] for option in close])

    outcome = str(load_layout(connection, entry.lineage.layout_id).outcome)
    words = kind_of(settings).wording(settings, study.report.outcome_name or outcome)
    sentence = f"No recommendation: {reason}"
    if not reason:
        claim = sentences.NO_LIMIT_YET if decision in newer else words.claim(limit, risk)
        sentence = f"Recommended: {named[decision]}; {claim}."
    warnings = [warning for warning in model.checks.warnings if TWO_VALUES in warning]
    warnings += ask_about_deaths(settings, outcome, study.report.outcome_name)
    if evidence == "clear":
        sentence += f" {sentences.CLEAR}"
    elif evidence:
        sentence += f" {sentences.close_call(named[decision], [named[o] for o in close if o != decision])}"
    for k, (option, rule) in enumerate(forbidden_by.items()):
        sentence += f" {sentences.forbidden(named[option], rule, bool(undecided >> k & 1))}" if rule else ""
    if priced_out in settings.max_share:
        sentence += f" {sentences.priced_out(named[priced_out], settings.max_share[priced_out])}"
    medians = {scaled.name: scaled.median for scaled in model.blueprint.encoder.scaled if scaled.has_missing}
    group = values.get(settings.group) if settings.group else None
    behind = {
        region.option: region.effective_records
        for region in model.checks.regions
        if region.group == group and region.recommendation in (None, decision) and values
    }
    basis = Explanation(
        case_id=case_id,
        status=status,
        decision=decision,
        outcome_limit=limit,
        limit_side="upper" if settings.lower_is_better else "lower",
        alpha=settings.alpha,
        sentence=sentence,
        reason=reason,
        model_version=version,
        is_model_live=entry.stage == "live",
        scored_at=scored_at,
        inputs=[
            Input(name, value, value is None and name in medians, medians.get(name) if value is None else value)
            for name, value in values.items()
        ],
        options=[
            OptionBasis(
                option,
                own_limit,
                propensity,
                behind.get(option),
                option == decision,
                None if bits is None else option in close,
                risks[k] if risks else None,
                forbidden_by[option],
            )
            for k, (option, own_limit, propensity) in enumerate(
                zip(model.blueprint.options, limits, propensities, strict=True)
            )
        ],
        evidence=evidence,
        close_options=close,
        warnings=[] if decision is None else warnings,
        risk=risk,
    )
    return basis, words
