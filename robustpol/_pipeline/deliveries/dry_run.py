"""Reads and validates a study's sources as a first run would, in memory."""

from dataclasses import dataclass, field

import pandas as pd

from robustpol._core import Connection, InputError, too_many_categories
from robustpol._ingest import Validated, inputs, missing_counts, overview
from robustpol._pipeline.deliveries import acceptance
from robustpol._pipeline.deliveries.ingestion import StagingArea, ingest
from robustpol._pipeline.deliveries.unused_dates import unused_date_warnings
from robustpol._pipeline.design import design_warnings, landmark_notes
from robustpol._pipeline.history import Recipe, read_records
from robustpol._pipeline.run import Run, Summary
from robustpol._policy import (
    FeatureSchema,
    Sites,
    check_caps,
    check_usual,
    feature_warnings,
    kind_of,
    observe,
    site_warnings,
)
from robustpol._storage import outcome_columns, scratch_warehouse
from robustpol._study import Layout, Role, Study, ask_about_deaths

_JOBS = {
    "inclusion": "who is included",
    "decided_at": "date of the decision",
    "assigned_at": "date of the option",
    "competing": "competing event",
    "lot": "what lots are drawn by",
}
_TYPES = {"text": "text", "label": "categorical", "number": "numeric", "flag": "yes or no", "date": "date"}


@dataclass(frozen=True)
class SourceFindings:
    """A delivery's ``columns`` (name, job, type, share missing, values) and ``refusals`` (column, why, rows, first).

    ``joins`` says for each how many keys matched.
    """

    role: Role
    source: str
    rows: int
    facts: dict[str, str]
    columns: list[tuple[str, str, str, float, str]]
    refusals: list[tuple[str | None, str, int, list[int]]]
    joins: list[str]


@dataclass(frozen=True)
class Findings:
    """What ``check`` found. ``options`` is (option, records, waiting). ``problems`` would each fail a run."""

    summary: Summary
    sources: list[SourceFindings] = field(default_factory=list)
    options: list[tuple[str, int, int]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def dry_run(study: Study) -> Findings:
    with scratch_warehouse(study.output_folder) as warehouse:
        run = Run(study, warehouse, "check")
        findings = Findings(run.summary)
        roles: tuple[Role, ...] = ("history", "cases") if study.cases else ("history",)
        for role in roles:
            try:
                _check_role(run, role, findings)
            except InputError as error:
                findings.problems.append(str(error))
    return findings


def _check_role(run: Run, role: Role, findings: Findings) -> None:
    staging, checked = ingest(run, Layout.of(run.study, role)), {}
    for arrival, staged in staging.deliveries.items():
        validated = acceptance.find_bad_rows(run, staging, arrival.source, staged)
        findings.sources.append(_describe(run.connection, arrival.source, validated))
        try:
            acceptance.judge(run, arrival, validated)
            checked[arrival] = validated
        except InputError as error:
            findings.problems.append(str(error))
    acceptance.accept(run, staging, checked)
    if role == "history":
        _check_history(run, staging, findings)


def _check_history(run: Run, staging: StagingArea, findings: Findings) -> None:
    layout = staging.layout
    findings.options.extend(
        run.connection.execute(
            "SELECT decision, count(*) FILTER (has_outcome), count(*) FILTER (NOT has_outcome) "
            "FROM store.current_records GROUP BY 1 ORDER BY 2 DESC, 1"
        ).fetchall()
    )
    if findings.problems and not findings.options:
        return
    history, recipe = read_records(run.connection, run.study), Recipe.of(run.connection, run.study)
    options = history.own["decision"].unique().tolist()
    allowed = history.allowed(recipe.binding, options)
    check_caps(recipe.settings.max_share, options, None if allowed is None else allowed[options].to_numpy())
    check_usual(recipe.settings.usual, options)
    taken = pd.factorize(history.own["decision"])[0]
    warnings = feature_warnings(history.features, taken, bool(layout.patient))
    if layout.site:
        features, _ = FeatureSchema.of(history.features).conform(history.features)
        warnings |= site_warnings(Sites.of(history.own["site"], features), taken)
    for texts in (warnings | design_warnings(run.connection, layout, recipe.settings)).values():
        run.summary.notes += texts
    settings, columns = recipe.settings, outcome_columns(history.take(~history.own["is_lost"].to_numpy()), layout)
    observed, _ = observe(settings, columns["outcome"].index, columns["outcome"], columns["event"], columns["worst"])
    run.summary.notes += kind_of(settings).warnings(observed)
    run.summary.notes += landmark_notes(run.connection, layout)
    if not layout.decided_at:
        run.summary.notes += unused_date_warnings(run, staging)
    if run.study.cases and layout.include_when and not run.study.cases_included_when:
        run.summary.notes.append(
            "include_when under [history] uses columns that are no features, so it does not apply to the cases. Give "
            "[cases] its own, or patients whom the study is not about will be advised."
        )
    run.summary.notes += ask_about_deaths(settings, run.study.history.outcome, run.study.report.outcome_name)
    if layout.main_outcome.event and not layout.id:
        run.summary.notes.append("Without an id, a row that lengthens a patient's follow-up counts as a new patient.")
    for name in layout.categorical:
        if problem := too_many_categories(name, history.features[name].nunique(), len(history.own)):
            findings.problems.append(problem)


def _describe(connection: Connection, source: str, validated: Validated) -> SourceFindings:
    staged, missing = validated.staged, missing_counts(connection, validated)
    columns, zone = [], staged.layout.reading.timezone
    for slot in staged.layout.stored_slots:
        share = missing[slot.column] / max(staged.rows - staged.excluded, 1)
        values = overview(connection, staged.table if slot.role == "inclusion" else staged.included, slot, zone)
        columns.append(
            (
                slot.column,
                _JOBS.get(slot.role, slot.role),
                "ordered" if slot.order else _TYPES[slot.type],
                share,
                values,
            )
        )
    refusals = connection.execute(
        f"SELECT column_name, reason, count(*), min(row_number, 5) FROM {validated.refused} "
        "GROUP BY ALL ORDER BY 3 DESC, 4"
    ).fetchall()
    for slot, held, share in inputs(connection, staged):
        values = overview(connection, staged.table, slot, zone)
        columns.append((slot.column, "in an expression", _TYPES[held], share, values))
    return SourceFindings(
        staged.layout.role, source, staged.rows, staged.facts, columns, refusals, staged.remarks.joins
    )
