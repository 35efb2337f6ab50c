"""Writes report.html: one file that needs no network."""

from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

from robustpol._kinds.figures import percent
from robustpol._messages import GIVES_AWAY, SHORT_FOLLOW_UP, TOO_SMALL
from robustpol._report.activity import Activity
from robustpol._report.blocks import Table
from robustpol._report.disclosure import Disclosure
from robustpol._report.evidence import Evidence
from robustpol._report.model_card import ModelCard, study_words
from robustpol._report.rules import Rules
from robustpol._report.templates import write_page
from robustpol._sql import Connection
from robustpol._storage import registry
from robustpol._storage.monitoring import active_alarms, capacity_warnings, drift_warning
from robustpol._storage.paths import OutputPaths
from robustpol._storage.state import failing_flows, state
from robustpol._study.schema import Study


def refresh_report(study: Study, connection: Connection) -> None:
    """Write it, unless the one that is there already shows this very state."""
    path = OutputPaths(study.output_folder).report
    if not path.exists() or _state(study, connection).encode() not in path.read_bytes():
        write_report(study, connection)


def write_report(study: Study, connection: Connection) -> Path:
    paths, shown = OutputPaths(study.output_folder), Disclosure(study.report.suppress_up_to)
    entry = registry.live_entry(connection) or registry.newest_entry(connection)
    card = ModelCard(connection, shown, entry, study.report.outcome_name) if entry else None
    return write_page(
        "report.html",
        paths.report,
        study=study,
        card=card,
        evidence=card and Evidence(card),
        rules=card and Rules(card),
        activity=Activity(connection, shown, study.history.decision, card.words if card else study_words(study)),
        alarms=_alarms(connection, card),
        events=_events(connection),
        shown=shown,
        percent=percent,
        figures=paths.figures,
        state=_state(study, connection),
        version=version("robustpol"),
    )


def _alarms(connection: Connection, card: ModelCard | None) -> list[str]:
    alarms = [*active_alarms(connection).values(), *filter(None, [drift_warning(connection)])]
    alarms += capacity_warnings(connection)
    newest = registry.newest_entry(connection)
    if failing_flows(connection):
        alarms.append("The latest run failed, so this page and the decisions may be out of date.")
    if card is None or card.entry.stage != "live":
        alarms.append("No model is live, so no new patient gets a recommendation.")
    elif newest and newest.stage == "rejected":
        alarms.append(f"A newer model failed its checks, so {card.entry.version} is still in use.")
    for entry in (card.entry, newest) if card and newest else ():
        alarms += [f"Model {entry.version} is {entry.stage}. {gate.finding}" for gate in entry.harms]
    for warning in card.checks["warnings"] if card else ():
        if GIVES_AWAY in warning or SHORT_FOLLOW_UP in warning:
            alarms.append(warning)
        elif TOO_SMALL in warning:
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
    return sha256(repr((state(connection), study.name, study.report)).encode()).hexdigest()
