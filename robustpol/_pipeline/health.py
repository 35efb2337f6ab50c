"""Tells from the published warehouse whether a study is running as it should."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from cronsim import CronSim

from robustpol._core import Connection, one
from robustpol._pipeline.deliveries.silence import silences
from robustpol._pipeline.safety.review import cases_layout, reading
from robustpol._pipeline.safety.withholding import why_advice_is_withheld
from robustpol._storage import (
    IDLE_PUBLISHING_SECONDS,
    LARGE_WAREHOUSE_BYTES,
    OutputPaths,
    conditions,
    current_stage,
    failing_flows,
    last_basis,
    marked_flows,
)
from robustpol._study import Study

# A run shows only when it has ended. It gets this long, and twice the time of the slowest of the latest runs.
GRACE = timedelta(minutes=10)
LATEST_RUNS = 50


def find_problems(study: Study) -> list[str]:
    """What is wrong with the study, in words that hold no label or value from the data."""
    problems = [
        f"The last {flow} run failed, and could not put that on record. Check the free disk space, and run again."
        for flow in marked_flows(OutputPaths(study.output_folder))
    ]
    if problems and not OutputPaths(study.output_folder).published.exists():
        return problems
    with reading(study) as connection:
        problems += [_failure(connection, flow) for flow in failing_flows(connection)] + _overdue(study, connection)
        # A failed run has named its silent source already.
        problems += [s for s in silences(study, connection, ("history", "cases")) if s not in " ".join(problems)]
        if last_basis(connection, "cases").get("conditions") != conditions(cases_layout(study)):
            problems.append("The study's rules have changed, and do not bind yet. Run `robustpol score`.")
        if current_stage(connection).stage != study.rollout.stage:
            problems.append("The study's stage has changed, and that does not bind yet. Run `robustpol score`.")
        return problems + why_advice_is_withheld(connection)


def _failure(connection: Connection, flow: str) -> str:
    query = "SELECT started_at, error FROM runs WHERE flow = ? ORDER BY started_at DESC LIMIT 1"
    started_at, error = connection.execute(query, [flow]).fetchall()[0]
    return f"The last {flow} run, of {_minute(started_at)}, failed: {error}"


def _overdue(study: Study, connection: Connection) -> list[str]:
    """A flow that has never run is due from the study's first run."""
    schedule, problems = study.schedule, []
    deadline = datetime.now(UTC) - _allowance(study, connection)
    for flow, cron in {"refresh": schedule.refresh, "score": study.cases and schedule.score}.items():
        query = "SELECT coalesce(max(started_at) FILTER (flow = ?), min(started_at)) FROM store.runs"
        if cron and (last := one(connection, query, [flow])):
            due = next(CronSim(cron, last.astimezone(ZoneInfo(schedule.timezone))), None)
            if due and due < deadline:
                problems.append(f"The {flow} run that was due at {_minute(due)} is overdue. Is `robustpol serve` up?")
    return problems


def _allowance(study: Study, connection: Connection) -> timedelta:
    slowest = one(
        connection,
        "SELECT max(epoch(finished_at) - epoch(started_at)) FROM "
        f"(FROM store.runs WHERE status = 'succeeded' ORDER BY started_at DESC LIMIT {LATEST_RUNS})",
    )
    is_published_late = OutputPaths(study.output_folder).published.stat().st_size > LARGE_WAREHOUSE_BYTES
    return GRACE + timedelta(seconds=2 * (slowest or 0) + is_published_late * IDLE_PUBLISHING_SECONDS)


def _minute(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
