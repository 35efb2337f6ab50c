"""What ``explain`` tells a clinician, in words."""

import pandas as pd

from robustpol._kinds.figures import percent
from robustpol._models.encoding import NEVER_SEEN
from robustpol._scoring.model import Model
from robustpol._sql import Connection

Value = float | str | None

CLEAR = (
    "The advice is clear: for patients like this one, the records show that it does better than the next best option."
)


def why_invalid(connection: Connection, case_id: str, delivery_id: int) -> str:
    # A case that was put back in force was refused in the delivery that first brought it.
    query = (
        "SELECT column_name, reason, refused.row_number FROM store.quarantine AS refused "
        "JOIN store.case_entries AS entry USING (id) WHERE id = ? AND entry.delivery_id = ? AND NOT is_valid "
        "AND refused.delivery_id IN (entry.delivery_id, row_key >> 32) ORDER BY refused.delivery_id DESC, 3"
    )
    for column, reason, row_number in connection.execute(query, [case_id, delivery_id]).fetchall()[:1]:
        return f"row {row_number} of its source was refused{f', in column {column}' if column else ''}: {reason}."
    return "it was delivered with other features than the model uses. Deliver the case again."


def why_outside(model: Model, values: dict[str, Value]) -> str:
    encoder, (frame, _) = model.blueprint.encoder, model.blueprint.features.conform(pd.DataFrame([values]))
    odd = []
    for scaled in encoder.scaled:
        if values[scaled.name] is None and not scaled.has_missing:
            odd.append(f"{scaled.name} is missing, which it never was in the records")
        elif scaled.is_far_out(frame[scaled.name].to_numpy())[0]:
            odd.append(f"{scaled.name} is far outside the range of the records")
    odd += [
        f"no record had this {coded.name}"
        for coded in encoder.coded
        if coded.encode(frame[coded.name])[0] == NEVER_SEEN
    ]
    return f"this patient is unlike the past ones: {'; '.join(odd) or 'the values, taken together, are very unusual'}."


def why_no_evidence(model: Model, values: dict[str, Value]) -> str:
    settings = model.blueprint.settings
    if settings.group and not any(
        region.group == values[settings.group] and region.records >= settings.records_for_a_limit
        for region in model.checks.regions
    ):
        return f"too few past patients share this {settings.group} to set a limit for them."
    worst = ", or show nothing better than the worst possible outcome" if settings.outcome_range else ""
    return f"the records of patients like this one are too few to set a limit{worst}."


def why_excluded(include_when: str | None) -> str:
    condition = f", which is about those for whom {include_when}" if include_when else ""
    return f"this patient is not shown to belong to the study{condition}."


NO_OPTION = "the hospital's rules leave no option for this patient."

AWAITS_MODEL = (
    "a rule is newer than the model, and no limit backs another option until a model has been trained with that rule."
)

NO_LIMIT_YET = "it has no limit until a model has been trained with the new rule on it"


def forbidden(option: str, rule: str, is_undecided: bool) -> str:
    if is_undecided:
        return f"{option} is ruled out, since a missing value leaves it open whether {rule}."
    return f"{option} is ruled out by the hospital's rule: never where {rule}."


def priced_out(option: str, cap: float) -> str:
    return (
        f"Without its cap of {percent(cap)}, {option} would be advised. Its places go to patients who gain at least as "
        "much by it."
    )


def close_call(advised: str, others: list[str]) -> str:
    """``others`` are the options that it is not shown to beat."""
    if not others:
        return (
            "This is a close call: no other option has enough records of patients like this one, so "
            f"{advised} could not be compared with any."
        )
    return (
        f"This is a close call: {advised} looks best, but for patients like this one the records do not show that it "
        f"does better than {_joined(others, 'or')}. Side effects, cost and the patient's wishes may well decide."
    )


def why_withheld(close: list[str]) -> str:
    doubt = (
        f"this is a close call between {_joined(close, 'and')}. For patients like this one, the records do not show "
        "which does best"
        if len(close) > 1
        else f"this is a close call. Only {close[0]} has enough records of patients like this one, so it could not be "
        "compared with another option"
    )
    return f"{doubt}, and this study gives advice only where it is clear. That is no advice to withhold treatment."


def _joined(names: list[str], word: str) -> str:
    return f" {word} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
