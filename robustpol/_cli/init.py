"""``robustpol init``: drafts a study file from an extract."""

import json
import os
import shlex
from dataclasses import dataclass, field, replace
from pathlib import Path

from robustpol._cli.terminal import print_notes, say
from robustpol._core import InputError, UsageError, counted, listing, too_many_options
from robustpol._ingest import (
    Column,
    Features,
    OutcomeArguments,
    OutcomeProposal,
    decision_date,
    find_id,
    find_patient,
    option_doubts,
    profile,
    propose_features,
    propose_outcome,
    propose_site,
    propose_time_zero,
    shifted_notes,
    usual_option,
)
from robustpol._study import Reading

_WARNING = (
    "Keep only features that were KNOWN BEFORE THE DECISION. One recorded later (a complication, a\n"
    "discharge date, the outcome in another form) makes the limits wrong, and no check can be sure to see it."
)
_RANGE = "# outcome_range = [0, 100]    # the lowest and highest possible outcome"


@dataclass(frozen=True)
class Request:
    file: Path
    decision: str
    outcome: str
    id: str | None
    higher_is_better: bool
    study: Path
    reading: Reading
    wishes: OutcomeArguments = field(default_factory=OutcomeArguments)


def reading_from(sheet: str | None, encoding: str | None) -> Reading:
    try:
        return Reading(sheet=sheet or None, encoding=encoding)
    except ValueError:
        raise UsageError(f"'{encoding}' is no known encoding. Try utf-8, utf-16 or windows-1250.") from None


def draft_study(request: Request) -> None:
    if request.study.exists():
        raise UsageError(f"{request.study} exists, and init never overwrites. Name another with --study.")
    named = [request.decision, request.outcome, *filter(None, [request.wishes.event, request.id])]
    found = profile(request.file, request.reading, named)
    decision, outcome, *named_id = found.required
    event = named_id.pop(0) if request.wishes.event else None
    _check_roles(decision, outcome)
    others = [column for column in found.columns.values() if all(column is not taken for taken in found.required)]
    record_id = named_id[0] if named_id else find_id(others)
    draft = propose_outcome(outcome, event, others, request.wishes, request.higher_is_better)
    if dated := decision_date(column for column in others if column is not record_id):
        draft.keys["decided_at"], draft.used[dated.name] = dated.name, "it is decided_at, and so is allowed for"
        draft.remarks["decided_at"] = "when the decision was taken"
        draft.proposed["outcome_after_days"] = 30
        draft.remarks["outcome_after_days"] = "how long an outcome takes to be known"
    draft.notes += [column.date_problem for column in others if column.date_problem and not dated][:1]
    _draft_patient(draft, find_patient([column for column in others if column is not record_id]))
    free = [column for column in others if column is not record_id and column.name not in draft.used]
    propose_site(draft, decision, free)
    propose_time_zero(draft, decision, free)
    features = propose_features([column for column in others if column is not record_id], decision, outcome, draft.used)

    dates = [column for column in others if column.dates is not None and column.name in draft.used]
    if dated and dated.date_format:
        # A later extract may cover too few days to show which number is the month.
        request = replace(request, reading=request.reading.model_copy(update={"date_format": dated.date_format}))
    request.study.parent.mkdir(parents=True, exist_ok=True)
    request.study.write_text(_text(request, decision, outcome, draft, record_id, features), encoding="utf-8")
    say(f"Wrote {request.study}", "bold")
    say(f"Read     {', '.join(f'{name} {value}' for name, value in found.facts.items())}")
    say(f"Decision {decision.name}, with {counted(decision.distinct, 'option')}")
    say(f"Outcome  {outcome.name}: {draft.summary}")
    say(f"Id       {record_id.name if record_id else 'none found; with one, a corrected record replaces the old'}")
    if dated:
        say(f"Date     {dated.name}, taken for when the decision was made")
    if usual := usual_option(decision):
        say(f"Usual    {usual}, which is advised unless another option is clearly better")
    left_out = counted(len(features.left_out) + found.unusable, "column")
    numeric = len(features.named("numeric"))
    say(f"Features {numeric} numeric, {len(features.columns) - numeric} categorical; {left_out} left out")
    remarks = [note for column in (decision, outcome, *dates, *features.columns) for note in column.notes]
    options = {decision.labels[str(key)]: rows for key, rows in decision.values.value_counts().items()}
    remarks += [*option_doubts(decision.name, options), *shifted_notes(others)]
    if zoned := [column.name for column in dates if column.has_zone]:
        remarks.append(f"{listing(zoned)} names a time zone. Set timezone under [reading], or days begin as in UTC.")
    if found.why_repeated and not record_id:
        remarks.append(f"A record may have several rows. {found.why_repeated}.")
    print_notes([*(note[0].upper() + note[1:] for note in (*found.notes, *remarks)), *draft.notes])
    say()
    say(_WARNING, "yellow")
    say()
    say(f"Edit the features, then run: robustpol check {shlex.quote(str(request.study))}")


def _check_roles(decision: Column, outcome: Column) -> None:
    if decision is outcome:
        raise UsageError("--decision and --outcome name the same column. Give two.")
    if problem := too_many_options(decision.name, decision.distinct):
        raise InputError(problem)
    if decision.distinct < 2:
        raise InputError(f"'{decision.name}' has fewer than two options in the first rows. Name another --decision.")


def _draft_patient(draft: OutcomeProposal, patient: Column | None) -> None:
    """A record without its patient would be quarantined, so a column with gaps is only proposed."""
    (draft.keys if patient and not patient.missing_share else draft.proposed)["patient"] = (
        patient.name if patient else "patient_id"
    )
    draft.remarks["patient"] = "where one patient has several records"
    if patient:
        draft.used[patient.name] = "identifies a person: it looks like the patient's number"
        draft.notes.append(f"'{patient.name}' seems to number the patients. Check patient under [history].")


def _listed(features: Features, kind: str) -> list[str]:
    lines = [(f"    {_quoted(name)},", features.remarks[name]) for name in features.named(kind)]
    return [f"{kind} = [", *(f"{line:28}  # {remark}" if remark else line for line, remark in lines), "]"]


def _text(
    request: Request,
    decision: Column,
    outcome: Column,
    draft: OutcomeProposal,
    record_id: Column | None,
    features: Features,
) -> str:
    source = Path(os.path.relpath(request.file.absolute(), request.study.absolute().parent))
    source = request.file.absolute() if source.parts[:2] == ("..", "..") else source
    id_line = f"id = {_quoted(record_id.name)}" if record_id else '# id = "encounter_id"'
    reading = [f"{key} = {_quoted(value)}" for key, value in request.reading.model_dump(exclude_defaults=True).items()]
    reading += _overrides([outcome, *features.columns])
    usual = usual_option(decision)
    lines = [
        "# Drafted by `robustpol init`. Paths are relative to this file.",
        f"name = {_quoted(request.file.name.partition('.')[0] or 'study')}",
        "alpha = 0.2                   # the share of outcomes that may fall beyond a limit",
        '# calibration = "split"       # sets records aside for the limits; "cross" learns from them all',
        "",
        "[history]                     # past decisions with their outcomes",
        f"source = {_quoted(source.as_posix())}",
        id_line,
        '# include_when = "age >= 18"  # who the study is about',
        f"decision = {_quoted(decision.name)}",
        f"outcome = {_quoted(outcome.name)}",
        *(_line(key, value, draft) for key, value in draft.keys.items()),
        *(_line(f"# {key}", value, draft) for key, value in draft.proposed.items()),
        *([] if draft.keys.keys() & {"outcome_kind", "outcome_order"} else [_RANGE]),
        "",
        "# [[other_outcomes]]          # one that must not get worse",
        '# column = "complication"',
        '# outcome_kind = "event"',
        "# blank_means_no = true       # if the column holds only its yes",
        "# margin = 0.005              # a worsening up to this much is accepted",
        "# negative_control = true     # instead, one that no option can affect: a test for bias",
        "",
        *(f"# {line}" for line in _WARNING.splitlines()),
        "[features]",
        *_listed(features, "numeric"),
        *_listed(features, "categorical"),
        *(["# Left out:"] if features.left_out else []),
        *(f"#   {_quoted(name)}: {reason}" for name, reason in features.left_out.items()),
        "",
        "[reading]" if reading else "# [reading]",
        *reading,
        '# timezone = "America/Chicago"  # where times without a zone lie, and where a day begins',
        "",
        "[rules]" if usual else "# [rules]",
        f"{'' if usual else '# '}usual = {_quoted(usual or 'Standard care')}  # kept unless another is clearly better",
        "# min_gain = 0.02             # by at least this much, in the outcome's units",
        '# never = { "An option" = "egfr < 30" }',
        '# max_share = { "A scarce option" = 0.15 }',
        "# only_clear = true           # a close call gets no recommendation",
        "",
        "[rollout]",
        'stage = "shadow"              # no advice is shown. Next comes "pilot", once approved, and then "live"',
        "# share = 0.5                 # in a pilot, the share whose advice is shown",
        '# by = "ward"                 # in a pilot, what is drawn by lot; by default the patient, else the case',
        "",
        "# [schedule]                  # for `robustpol serve`",
        '# refresh = "0 2 * * *"       # take in records and train, every night at two',
        '# score = "30 * * * *"        # every hour, score what is new and retry what failed',
        "# on_arrival = true           # score each file under [cases] within seconds",
        "",
        "# [report]",
        '# intended_use = "Who the patients are, and who acts on the advice"',
        '# outcome_name = "The outcome in words"',
        f'# units = {{ {_quoted(outcome.name)} = "days" }}',
        "",
        "# [publish]                   # copy the results to your own database",
        '# url_env = "REPORTING_DB"    # the environment variable that holds its URL',
        "",
        "# [cases]                     # patients awaiting a decision",
        '# source = "cases/*.csv"',
        f"# {id_line.removeprefix('# ')}",
        "# valid_for_hours = 72        # advice lapses this long after the case was last delivered",
    ]
    return "\n".join(lines) + "\n"


def _overrides(columns: list[Column]) -> list[str]:
    missing = [f"{_quoted(column.name)} = {_quoted(column.missing)}" for column in columns if column.missing]
    bounds = [f'{_quoted(column.name)} = "bound"' for column in columns if column.has_bounds]
    settings = [
        ("missing_in", missing, "a guess: among numbers, these seem to mean missing"),
        ("censored", bounds, "reads >90 and 90+ as 90, and <5 as 5"),
    ]
    return [f"{key} = {{ {', '.join(entries)} }}  # {remark}" for key, entries, remark in settings if entries]


def _line(key: str, value: object, draft: OutcomeProposal) -> str:
    line = f"{key} = {_quoted(int(value) if isinstance(value, float) and value.is_integer() else value)}"
    remark = draft.remarks.get(key.removeprefix("# "))
    return f"{line:28}  # {remark}" if remark else line


def _quoted(text: object) -> str:
    """JSON's escapes are TOML's too, except that TOML also forbids a bare DEL."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
