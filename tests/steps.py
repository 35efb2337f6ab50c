"""A run's steps without Prefect, for the tests of what lies below the flows."""

import uuid

from robustpol._pipeline import acceptance, gating, ingestion, is_mirror_owed, modelling, monitoring, scoring
from robustpol._pipeline import run as runs
from robustpol._pipeline.notes import keep_notes
from robustpol._study import Layout, load_study


def run_steps(site, learns=True, rescore=False):
    """Returns the run's summary. It writes no report."""
    with runs.open_run(load_study(site.study), "refresh" if learns else "score", str(uuid.uuid4())) as run:
        if learns:
            acceptance.validate(run, ingestion.ingest(run, Layout.of(run.study, "history")))
            monitoring.monitor(run)
            if candidate := modelling.train(run):
                for step in (modelling.check, modelling.export, modelling.evaluate, gating.gate, modelling.register):
                    step(run, candidate)
        scoring.validate_cases(run, scoring.ingest_cases(run))
        if scored := scoring.score(run, rescore):
            scoring.write_decisions(run, scored)
        keep_notes(run)
        runs.publish(run)
        if is_mirror_owed(run.study, run.connection):
            runs.mirror(run)
    return run.summary
