"""Writes report.html: one file that needs no network."""

import os
from datetime import datetime
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

from robustpol._files import create_empty, move_into_place
from robustpol._report.activity import Activity
from robustpol._report.blocks import Table, percent
from robustpol._report.disclosure import Disclosure
from robustpol._report.evidence import Evidence
from robustpol._report.model_card import ModelCard
from robustpol._sql import Connection, one
from robustpol._storage import registry
from robustpol._storage.monitoring import active_alarms, drift_warning
from robustpol._storage.paths import OutputPaths
from robustpol._study.schema import Study

_LAST_RUNS = "SELECT flow, arg_max(status, started_at) FROM store.runs GROUP BY flow ORDER BY flow"


def refresh_report(study: Study, connection: Connection) -> None:
    """Write it, unless the one that is there already shows this very state."""
    path = OutputPaths(study.output_folder).report
    if not path.exists() or _state(study, connection).encode() not in path.read_bytes():
        write_report(study, connection)


def write_report(study: Study, connection: Connection) -> Path:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    paths, shown = OutputPaths(study.output_folder), Disclosure(study.report.suppress_up_to)
    entry = registry.live_entry(connection) or registry.newest_entry(connection)
    card = ModelCard(connection, shown, entry, study.report.outcome_name) if entry else None
    environment = Environment(
        loader=PackageLoader("robustpol._report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html").render(
        study=study,
        card=card,
        evidence=card and Evidence(card),
        activity=Activity(connection, shown, study.history.decision),
        alarms=_alarms(connection, card),
        events=_events(connection),
        shown=shown,
        percent=percent,
        figures=paths.figures,
        state=_state(study, connection),
        written=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        version=version("robustpol"),
    )
    draft = paths.report.with_name(f".report.{os.getpid()}.partial")
    try:
        create_empty(draft)
        draft.write_text(page, encoding="utf-8")
        move_into_place(draft, paths.report)
    finally:
        draft.unlink(missing_ok=True)
    return paths.report


def _alarms(connection: Connection, card: ModelCard | None) -> list[str]:
    alarms = [*active_alarms(connection).values(), *filter(None, [drift_warning(connection)])]
    if any(status == "failed" for _, status in connection.execute(_LAST_RUNS).fetchall()):
        alarms.append("The latest run failed, so this page and the decisions may be out of date.")
    if card is None or card.entry.stage != "live":
        alarms.append("No model is live, so no new patient gets a recommendation.")
    elif one(connection, "SELECT arg_max(stage, trained_at) FROM models") == "rejected":
        alarms.append(f"A newer model failed its checks, so {card.entry.version} is still in use.")
    for warning in card.checks["warnings"] if card else ():
        if "gives the decision away" in warning:
            alarms.append(warning)
        elif "too small to calibrate" in warning:
            alarms.append("Some groups of patients have too few records, and get no recommendation.")
    return list(dict.fromkeys(alarms))


def _events(connection: Connection) -> Table:
    """A person's reason is free text that may name a patient, so it stays in the model_events view."""
    rows = connection.execute(
        "SELECT strftime(occurred_at, '%Y-%m-%d %H:%M'), model_version, event, actor FROM store.model_events "
        "ORDER BY event_id DESC LIMIT 10"
    ).fetchall()
    return Table(["When", "Model", "Event", "By"], [list(row) for row in rows])


def _state(study: Study, connection: Connection) -> str:
    tables = ("deliveries", "decision_counts", "models", "model_events", "monitorings")
    sizes = connection.execute(
        "SELECT " + ", ".join(f"(SELECT count(*) FROM store.{table})" for table in tables)
    ).fetchall()
    failed = [flow for flow, status in connection.execute(_LAST_RUNS).fetchall() if status == "failed"]
    return sha256(repr((sizes, failed, study.name, study.report, version("robustpol"))).encode()).hexdigest()
