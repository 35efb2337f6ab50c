"""Score the cases that await a decision with the live model, and write the decisions."""

from dataclasses import dataclass
from itertools import compress
from typing import TYPE_CHECKING

from robustpol._assessment import gates
from robustpol._core import RobustpolError, listing, one
from robustpol._ingest import RowCounts, taken_out_since
from robustpol._pipeline.binding import bind, refuse_unknown_options, settings_for
from robustpol._pipeline.deliveries import acceptance
from robustpol._pipeline.deliveries.ingestion import StagingArea, ingest
from robustpol._pipeline.deliveries.unread import noting_unread_cases
from robustpol._pipeline.progress import announce
from robustpol._pipeline.run import Run
from robustpol._pipeline.safety.review import review
from robustpol._report import ON_CAPACITY
from robustpol._storage import Binding, capacity_warnings, find_cases_to_answer_again, load_layout, registry
from robustpol._study import Layout

if TYPE_CHECKING:
    from robustpol._storage import Held

_SEE_MODELS = "`robustpol models` says what keeps a newer model from taking over."
_RETRAIN = "Run `robustpol run`, and see that its new model goes live."


@dataclass(frozen=True)
class Scored:
    model_version: str
    answers: "Held"


def can_score(run: Run) -> bool:
    """Whether a model is live. If none is, and none awaits approval, the run fails."""
    newest = registry.newest_entry(run.connection)
    if newest is None:
        raise RobustpolError("There is no live model yet. Run `robustpol run` on the study first.")
    live = newest if newest.stage == "live" else registry.live_entry(run.connection)
    if live and live.harm.finding and live.harm.is_passed:
        run.summary.notes.append(f"Model {live.version} is in use. {live.harm.finding}")
    if live:
        run.warn(*(f"Model {live.version} is in use. {gate.finding}" for gate in live.harms), action=_SEE_MODELS)
    if live and live is not newest and taken_out_since(run.connection, live.lineage.history_delivery_id) is not None:
        text = f"Model {live.version} is still in use, and was trained before records were retracted or erased."
        run.warn(text, action=_SEE_MODELS)
    if newest.stage == "rejected":
        problem = f"Model {newest.version} is rejected. {gates.reasons(newest.gates)}"
        if not live:
            raise RobustpolError(f"There is no live model. {problem}")
        run.summary.notes.append(problem)
    elif newest.stage == "awaiting approval":
        passed = "passed its gates, and " if newest.harm.is_passed else ""
        note = f"Model {newest.version} {passed}awaits `robustpol promote`. {newest.harm.finding}"
        run.summary.notes.append(note.rstrip())
    return live is not None


def ingest_cases(run: Run) -> StagingArea:
    """Cases are read with the live model's features, which after a rollback may not be the study's."""
    with noting_unread_cases(run):
        return ingest(run, Layout.of(run.study, "cases").for_model(_live(run)[1]))


def validate_cases(run: Run, staging: StagingArea) -> RowCounts:
    with noting_unread_cases(run):
        return acceptance.validate(run, staging)


def score(run: Run, rescore: bool) -> Scored | None:
    """Hold an answer for every case that is new or has changed, or whose decision no longer stands, if any."""
    connection, (entry, trained) = run.connection, _live(run)
    layout = Layout.of(run.study, "cases").for_model(trained)
    binding = bind(connection, run.study, layout.bans, trained.bans)
    _note_newer_rules(run, entry, binding)
    after = 0 if rescore else one(connection, "SELECT max(scored_delivery_id) FROM store.runs")
    last = one(connection, "SELECT coalesce(max(delivery_id), 0) FROM store.cases")
    review(run.study, connection)
    has_older = find_cases_to_answer_again(connection, binding, run.id)
    if not last or (last <= after and not has_older and not binding.is_new(connection)):
        return None

    from robustpol._pipeline.batches import answer_pending

    announce("Scoring")
    model = registry.load(run.warehouse.paths.models, entry)
    answers = answer_pending(connection, layout, binding, after, model, entry.assessment.diagnostics.references)
    return Scored(entry.version, answers)


def write_decisions(run: Run, scored: Scored) -> None:
    run.summary.cases_scored = scored.answers.write(scored.model_version, run.id)
    run.warn(*capacity_warnings(run.connection), action=ON_CAPACITY)


def _note_newer_rules(run: Run, live: registry.Entry, binding: Binding) -> None:
    if any(binding.newer):
        query = "SELECT list(option) FROM model_options WHERE model_version = ?"
        refuse_unknown_options(run.connection, run.study, one(run.connection, query, [live.version]))
        options = listing(dict.fromkeys(compress(binding.options, binding.newer)))
        run.warn(
            f"Model {live.version} is older than the rule for {options}. The rule binds already. Until a model that "
            "was trained with it is live, that option is advised without a limit, and those whom the rule keeps from "
            "it get no recommendation.",
            action=_RETRAIN,
        )
    if live.settings.max_share != settings_for(run.connection, run.study).max_share:
        text = f"Model {live.version} keeps the caps that it was trained with, which are not those in max_share."
        run.warn(text, action=_RETRAIN)


def _live(run: Run) -> tuple[registry.Entry, Layout]:
    entry = registry.live_entry(run.connection)
    assert entry
    return entry, load_layout(run.connection, entry.lineage.layout_id)
