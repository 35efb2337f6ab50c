"""What has happened to the study, and what differs between a model and the one that was live before it."""

from dataclasses import dataclass, replace
from functools import cached_property

from robustpol._core import one
from robustpol._report.blocks import Table
from robustpol._report.lineage import Lineage
from robustpol._report.model_card import ModelCard
from robustpol._report.protocol import protocol
from robustpol._storage import registry

_IN_PROTOCOL = ("competing_values", "outcome_order", "grace_days", "assigned_at_start", "other_outcomes")

# A person's reason is free text that may name a patient, so it stays in the views.
_EVENTS = """
    SELECT strftime(occurred_at, '%Y-%m-%d %H:%M'), coalesce(model_version, 'all'), event, actor
    FROM (
        SELECT occurred_at, model_version, event, actor FROM store.model_events
        UNION ALL SELECT occurred_at, NULL, 'stage: ' || stage, actor FROM store.stages
        UNION ALL
        SELECT occurred_at, string_agg(model_version, ', ' ORDER BY event_id), event || ' (' || cause || ')', actor
        FROM store.suspensions GROUP BY occurred_at, event, cause, actor
    )
    ORDER BY occurred_at DESC LIMIT 10
"""
_SUSPENDED_FOR = """
    SELECT list(DISTINCT cause ORDER BY cause) FROM store.suspensions WHERE event = 'suspension' AND model_version = ?
"""
_CAUSES = {"alarm": "an alarm", "harm": "a finding of harm", "bias": "a finding of bias"}


@dataclass(frozen=True)
class Changes:
    card: ModelCard

    @cached_property
    def before(self) -> ModelCard | None:
        """The card of the last other model that was live."""
        query = "SELECT arg_max(model_version, live_from) FROM live_periods WHERE model_version <> ?"
        entry = registry.find_entry(self.card.connection, one(self.card.connection, query, [self.card.entry.version]))
        return replace(self.card, entry=entry) if entry else None

    def story(self) -> str:
        """Why this model is the one in use."""
        connection, entry = self.card.connection, self.card.entry
        trained = f"Model {entry.version} was trained because {entry.lineage.trained_because}."
        sentences = [trained] if entry.lineage.trained_because else []
        if not self.before:
            return " ".join([*sentences, "No other model has been live."])
        then = self.before.entry.version
        if entry.stage == "live" and registry.live_history(connection)[1]:
            sentences.append(f"It is live again, since a person rolled model {then} back.")
        if causes := [_CAUSES[own] for own in one(connection, _SUSPENDED_FOR, [then]) or () if own in _CAUSES]:
            sentences.append(f"The advice of model {then} was suspended for {' and '.join(causes)}.")
        return " ".join(sentences)

    def table(self) -> Table:
        """The settings and the figures that differ."""
        if not self.before:
            return Table([], [])
        then, now = (_settings(own) | _figures(own) for own in (self.before, self.card))
        rows = [[name, then.get(name, ""), now.get(name, "")] for name in now | then if then.get(name) != now.get(name)]
        return Table(
            ["What", f"Model {self.before.entry.version}", f"Model {self.card.entry.version}"], rows
        ).informative()

    def events(self) -> Table:
        rows = self.card.connection.execute(_EVENTS).fetchall()
        return Table(["When", "Model", "Event", "By"], [list(row) for row in rows])


def _figures(card: ModelCard) -> dict[str, str]:
    figures = {"Records used": card.shown.count(card.records_used)}
    figures |= {"Their dates": card.window.partition(";")[0].removeprefix("records ")} if card.window else {}
    if evaluation := card.evaluation:
        *advised, _ = card.shown.shares([*evaluation.recommended, evaluation.records - sum(evaluation.recommended)])
        figures |= {f"Of them, advised {option}": share for option, share in zip(card.options, advised, strict=True)}
        figures[f"Change in {card.words.subgroup_change}"] = card.words.change(evaluation.policies[0].tail_difference)
    return figures


def _settings(card: ModelCard) -> dict[str, str]:
    settings = card.entry.settings.model_dump(exclude={"weights", "never", "max_share", *_IN_PROTOCOL})
    found = {name: str(value) for name, value in settings.items() if value is not None}
    found |= protocol(card) | Lineage(card).method()
    found |= {f"Never {option}": rule for option, rule in card.entry.settings.never.items()}
    return found | {f"Cap on {option}": f"{share:.0%}" for option, share in card.entry.settings.max_share.items()}
