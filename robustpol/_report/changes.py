"""What differs between a model and the one that was live before it."""

from dataclasses import replace

from robustpol._core import one
from robustpol._report.blocks import Table
from robustpol._report.model_card import ModelCard
from robustpol._storage import registry

_IN_DESIGN = ("competing_values", "outcome_order", "grace_days", "assigned_at_start")


def changes(card: ModelCard) -> Table:
    """The figures of this model and the last, and the settings that differ. Empty for a study's first live model."""
    version = one(
        card.connection,
        "SELECT arg_max(model_version, live_from) FROM live_periods WHERE model_version <> ?",
        [card.entry.version],
    )
    if not (entry := registry.find_entry(card.connection, version)):
        return Table([], [])
    then = replace(card, entry=entry)
    before, now = _settings(then), _settings(card)
    rows = [
        [name, before.get(name, ""), now.get(name, "")] for name in now | before if before.get(name) != now.get(name)
    ]
    before, now = _figures(then), _figures(card)
    rows += [[name, before.get(name, ""), now.get(name, "")] for name in now | before]
    return Table(["What", f"Model {entry.version}", f"Model {card.entry.version}"], rows)


def _figures(card: ModelCard) -> dict[str, str]:
    figures = {"Records": card.shown.count(card.checks["records"])}
    figures |= {"Rests on": card.window} if card.window else {}
    if evaluation := card.evaluation:
        *advised, rest = card.shown.shares([*evaluation.recommended, evaluation.records - sum(evaluation.recommended)])
        figures |= {f"Advised {option}": share for option, share in zip(card.options, advised, strict=True)}
        figures["No recommendation"] = rest
        figures[f"Change in {card.words.gain_in}"] = card.words.change(evaluation.policies[0].tail_difference)
    return figures


def _settings(card: ModelCard) -> dict[str, str]:
    settings = card.entry.settings.model_dump(exclude={"weights", "other_outcomes", "never", "max_share", *_IN_DESIGN})
    found = {name: str(value) for name, value in settings.items() if value is not None} | card.design()
    found |= {f"Never {option}": rule for option, rule in card.entry.settings.never.items()}
    return found | {f"Cap on {option}": f"{share:.0%}" for option, share in card.entry.settings.max_share.items()}
