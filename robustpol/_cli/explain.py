"""``robustpol explain`` and ``robustpol report``."""

import json
from collections.abc import Callable
from dataclasses import asdict
from datetime import datetime
from functools import partial
from pathlib import Path

from robustpol._cli.terminal import print_notes, print_table, say
from robustpol._pipeline import reading
from robustpol._policy import label_at, number
from robustpol._report import Explanation, OptionBasis, Voice, explain, write_report
from robustpol._study import load_study


def run_report(study_file: Path) -> None:
    study = load_study(study_file)
    with reading(study) as connection:
        say(f"Wrote {write_report(study, connection)}")


def run_explain(study_file: Path, case_id: str, output_format: str) -> None:
    study = load_study(study_file)
    with reading(study) as connection:
        basis, voice = explain(study, connection, case_id)
    if output_format == "json":
        print(json.dumps(asdict(basis), indent=2, default=datetime.isoformat))
        return

    model = f"model {basis.model_version}{'' if basis.is_model_live else ' (no longer the live one)'}"
    say(f"Case {basis.case_id}, scored {basis.scored_at:%Y-%m-%d %H:%M} by {model}", "bold")
    say(basis.sentence)
    say(f"Verdict on the model: {basis.verdict.capitalize()}. {' '.join(basis.verdict_reasons[:3])}".rstrip())
    if basis.valid_until:
        say(f"Valid until {basis.valid_until:%Y-%m-%d %H:%M %Z}")
    if basis.decision is not None and basis.option is None:
        say("The view decisions keeps what the model said, for the record.")
        return
    if basis.why:
        say(basis.why)
    if basis.decision is not None and basis.evidence is None:
        say("This older model does not tell clear advice from close calls.")
    print_notes([text for text in basis.warnings if text not in basis.verdict_reasons[:3]])
    if basis.inputs and basis.options:
        say()
        has_risks = any(option.risk is not None for option in basis.options)
        options = [
            (
                voice.option(option.option) if study.report.option_labels else option.option,
                *(["" if option.risk is None else f"{option.risk:.1%}"] if has_risks else []),
                "none" if option.outcome_limit is None else voice.words.limit(option.outcome_limit),
                "" if option.propensity is None else f"{option.propensity:.1%}",
                None if option.effective_records is None else round(option.effective_records),
                _remark(option),
            )
            for option in basis.options
        ]
        print_table(
            [
                "option",
                *["risk"] * has_risks,
                f"{basis.limit_side} limit",
                "past chance (propensity)",
                "effective records",
                "",
            ],
            options,
        )
        sign = 1 if basis.limit_side == "upper" else -1
        if basis.outcome_limit is not None and any(
            option.outcome_limit is not None and sign * option.outcome_limit < sign * basis.outcome_limit
            for option in basis.options
        ):
            say(
                "Another option's limit is better. The advice is fixed before limits are set, and each limit rests "
                "on different records, so limits alone do not rank the options."
            )
        if _has_a_better_risk(basis, voice):
            say("Another option's risk looks better. One patient's risks are rough, and the advice weighs all records.")
        _print_other_outcomes(basis.options, [str(row[0]) for row in options], voice)
        say()
        inputs = [
            (
                voice.feature(entry.feature),
                "missing" if entry.value is None else entry.value,
                f"imputed as {entry.value_used:g}, the median" if entry.is_imputed else "",
            )
            for entry in basis.inputs
        ]
        print_table(["feature", "value", ""], inputs)


def _has_a_better_risk(basis: Explanation, voice: Voice) -> bool:
    """A time's event is bad where a long time is good."""
    sign = voice.settings.sign * (-1 if voice.settings.horizon else 1)
    risks = (own.risk for own in basis.options if own.risk is not None)
    return basis.risk is not None and any(sign * (risk - basis.risk) < -0.0005 for risk in risks)


def _print_other_outcomes(options: list[OptionBasis], names: list[str], voice: Voice) -> None:
    def row(name: str, values: list[float | None], words: Callable[[float], str]) -> list[str]:
        return [name, *("" if value is None else words(value) for value in values)]

    rows = [
        row(f"“{label}” first", [own.competing_risks.get(label) for own in options], "{:.1%}".format)
        for label in voice.settings.competing_values or ()
    ]
    for other in voice.settings.other_outcomes:
        is_risk, values = (
            other.traits.is_flag or other.traits.has_follow_up,
            [own.other_outcomes.get(other.name) for own in options],
        )
        name = voice.names.label(other.name) if is_risk else f"{voice.names.with_unit(other.name)}, typically"
        name = f"the event that ends {name}, by {other.horizon:g}" if other.horizon else name
        words = partial(_nearest_label, other.outcome_order) if other.outcome_order else number
        rows.append(row(name, values, "{:.1%}".format if is_risk else words))
    if rows := [own for own in rows if any(own[1:])]:
        say()
        print_table(["also estimated, with no guarantee", *names], rows)


def _nearest_label(order: tuple[str, ...], steps: float) -> str:
    return label_at(order, steps + 0.5)


def _remark(option: OptionBasis) -> str:
    if option.forbidden_by:
        return "ruled out"
    return "recommended" if option.is_recommended else "close" if option.is_close else ""
