"""The study as the protocol of the trial that it imitates (Hernán and Robins)."""

from robustpol._report.model_card import ModelCard


def protocol(card: ModelCard) -> dict[str, str]:
    """The protocol's items. Columns go by the source's own names, for whoever has to find them there."""
    layout, settings, words, ending = card.layout, card.entry.settings, card.words, card.layout.main_outcome
    features = ", ".join([*layout.numeric, *layout.categorical, *filter(None, [layout.decided_at])])
    assignment = f"By clinicians, and taken to be as if by lot among patients who are alike in {features}"
    if card.is_randomised:
        assignment = f"At random, with known chances. The advice may go by {features}"
    others = [f"{own.name}{' (negative control)' * own.negative_control}" for own in settings.other_outcomes]
    items = {
        "Patients": _patients(card),
        "Options": f"{', '.join(card.options)} (column {layout.decision})",
        "Assignment": assignment,
        "Time zero": card.time_zero or ("When the option was drawn." if card.is_randomised else "Not stated."),
        "Follow-up": _follow_up(card),
        "Outcome": f"Column {layout.outcome}. {words.direction}",
        "Event": " or ".join(ending.event_values or ()),
        "Worst outcome": layout.worst_when or "",
        "Scale, best first": ", ".join(ending.outcome_order or ()),
        "Competing events": ", ".join(ending.competing_values or ()) or "None stated." * bool(settings.horizon),
        "Other outcomes": ", ".join(others),
        "What is estimated": f"The difference in {words.estimand} if everyone got one option and not another, and the "
        "change from past practice if the advice were followed.",
    }
    return {name: text for name, text in items.items() if text}


def _patients(card: ModelCard) -> str:
    who = f"Those for whom {card.layout.include_when}" if card.layout.include_when else "All in the history"
    return who + (f", at the sites in column {card.layout.site}" if card.layout.site else "")


def _follow_up(card: ModelCard) -> str:
    if horizon := card.entry.settings.horizon:
        until = card.words.with_unit(f"{horizon:,.10g}")
        return f"Until the event, or at most {until}. Patients who leave sooner are weighted for."
    if days := card.layout.outcome_after_days:
        return f"{days:g} days. Patients without an outcome by then are weighted for."
    return "Until the outcome was recorded. Patients without one are left out."
