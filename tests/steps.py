"""A run's steps without Prefect, for the tests of what lies below the flows."""

import uuid

from robustpol._pipeline import acceptance, gating, ingestion, is_mirror_owed, modelling, monitoring, scoring
from robustpol._pipeline import run as runs
from robustpol._pipeline.notes import keep_notes
from robustpol._pipeline.training_snapshot import is_still_valid, take_snapshot, unlocked
from robustpol._study import Layout, load_study


def run_steps(site, learns=True, rescore=False):
    """Returns the run's summary. It writes no report."""
    with runs.open_run(load_study(site.study), "refresh" if learns else "score", str(uuid.uuid4())) as run:
        if learns:
            acceptance.validate(run, ingestion.ingest(run, Layout.of(run.study, "history")))
            monitoring.monitor(run)
            learn(run)
        scoring.validate_cases(run, scoring.ingest_cases(run))
        if scored := scoring.score(run, rescore):
            scoring.write_decisions(run, scored)
        keep_notes(run)
        runs.publish(run)
        if is_mirror_owed(run.study, run.connection):
            runs.mirror(run)
    return run.summary


def learn(run):
    if not (snapshot := take_snapshot(run)):
        return
    with unlocked(run):
        if candidate := modelling.train(snapshot):
            for step in (modelling.check, modelling.export, modelling.evaluate):
                step(candidate)
    if candidate and is_still_valid(run, snapshot):
        gating.gate(run, candidate)
        modelling.register(run, candidate)
