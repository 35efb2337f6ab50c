"""Score the cases that await a decision with the live model, and write the decisions."""

from robustpol._errors import RobustpolError
from robustpol._pipeline.progress import announce
from robustpol._pipeline.run import Run
from robustpol._sql import one
from robustpol._storage import registry
from robustpol._storage.layouts import load_layout
from robustpol._study.layout import Layout


def live_model(run: Run) -> registry.Entry:
    """The live model, if it can score cases read as the study now says."""
    entry = registry.live_entry(run.connection)
    if entry is None:
        raise RobustpolError("There is no live model yet. Run `robustpol run` on the study first.")
    if load_layout(run.connection, entry.layout_id).signature != Layout.of(run.study, "cases").signature:
        raise RobustpolError(
            f"The study's features differ from those of the live model {entry.version}. "
            "Run `robustpol run` to train on the new ones, or change the study back."
        )
    return entry


def score(run: Run, rescore: bool) -> str | None:
    """Hold an answer for every new or changed case. Returns the model's version, or None if there is no case."""
    connection, entry = run.connection, live_model(run)
    # Each scoring covers all the cases delivered before it.
    after = 0 if rescore else one(connection, "SELECT coalesce(max(delivery_id), 0) FROM store.decisions")
    if one(connection, "SELECT coalesce(max(delivery_id), 0) FROM store.cases") <= after:
        return None

    from robustpol._storage.decisions import hold_answers, pending_batches

    announce("Scoring")
    model = registry.load(run.warehouse.paths.models, entry)
    options = model.blueprint.options
    for cases in pending_batches(connection, load_layout(connection, entry.layout_id), after):
        answers = model.score(cases.features, cases.propensity(options), ~cases.own["is_valid"].to_numpy())
        hold_answers(connection, cases, answers, options)
    return entry.version


def write_decisions(run: Run, model_version: str) -> None:
    from robustpol._storage.decisions import write_answers

    run.summary.cases_scored = write_answers(run.connection, model_version, run.id)
