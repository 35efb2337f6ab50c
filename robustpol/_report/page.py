"""Writes report.html: one file that needs no network."""

from hashlib import sha256
from pathlib import Path

from robustpol._core import VERSION, Connection
from robustpol._policy import percent
from robustpol._report.activity import Activity
from robustpol._report.bias import Bias
from robustpol._report.blocks import Table
from robustpol._report.changes import Changes
from robustpol._report.comparisons import Comparisons
from robustpol._report.disclosure import Disclosure
from robustpol._report.evidence import Evidence
from robustpol._report.front import Front
from robustpol._report.lineage import Lineage
from robustpol._report.model_card import ModelCard
from robustpol._report.protocol import protocol
from robustpol._report.risks import Risks
from robustpol._report.rollout import Stages
from robustpol._report.rules_section import Rules
from robustpol._report.templates import write_page
from robustpol._report.verdict import Verdict
from robustpol._report.voice import Voice
from robustpol._storage import OutputPaths, registry, standing, state
from robustpol._study import Study


def refresh_report(study: Study, connection: Connection) -> None:
    """Write it, unless the one that is there already shows this very state."""
    path = OutputPaths(study.output_folder).report
    if not path.exists() or _state(study, connection).encode() not in path.read_bytes():
        write_report(study, connection)


def card_of(study: Study, connection: Connection, entry: registry.Entry | None) -> ModelCard | None:
    return ModelCard(connection, Disclosure(study.report.suppress_up_to), entry, study.report) if entry else None


def current_card(study: Study, connection: Connection) -> ModelCard | None:
    """The card of the live model, or else of the newest."""
    return card_of(study, connection, registry.live_entry(connection) or registry.newest_entry(connection))


def write_report(study: Study, connection: Connection) -> Path:
    paths, shown = OutputPaths(study.output_folder), Disclosure(study.report.suppress_up_to)
    card = current_card(study, connection)
    return write_page(
        "report.html",
        paths.report,
        study=study,
        card=card,
        evidence=card and Evidence(card),
        rules=card and Rules(card),
        front=card and Front(card),
        bias=card and Bias(card),
        stages=card and Stages(card),
        changes=card and Changes(card),
        comparisons=card and Comparisons(card),
        risks=card and Risks(card),
        lineage=card and Lineage(card),
        protocol=card and Table(["", ""], [list(item) for item in protocol(card).items()]),
        activity=Activity(connection, shown, card.voice if card else Voice.of_study(study)),
        verdict=Verdict.of(card),
        suspensions=["the pilot" if act.cause == "pilot" else act.actor for act in standing(connection, None)],
        shown=shown,
        percent=percent,
        figures=paths.figures,
        state=_state(study, connection),
        version=VERSION,
    )


def _state(study: Study, connection: Connection) -> str:
    return sha256(repr((state(connection), study.name, study.report)).encode()).hexdigest()
