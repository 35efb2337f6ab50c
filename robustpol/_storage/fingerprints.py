"""Tells whether anything that readers care about has changed in the warehouse."""

from robustpol._core import VERSION, Connection, one
from robustpol._storage.runs import RUN_ORDER

# Every change adds a row to some of these.
_TABLES = (
    "migrations",
    "deliveries",
    "amendments",
    "decision_counts",
    "models",
    "model_events",
    "monitorings",
    "suspensions",
    "stages",
    "looks",
)

# A copy to the mirror that fails with no run of its own to fail goes on record as a run of this name.
MIRROR_FLOW = "mirror"

_FAILING = f"""
    WITH runs AS (SELECT flow, status, {RUN_ORDER} AS ended FROM store.runs WHERE status <> 'training'),
    latest AS (SELECT flow, max(ended) AS ended, arg_max(status, ended) AS status FROM runs GROUP BY flow),
    mended AS (SELECT max(ended) AS since FROM runs WHERE flow = 'refresh' AND status <> 'failed')
    SELECT flow FROM latest, mended
    WHERE status = 'failed' AND (flow = 'score' AND since > ended) IS NOT TRUE ORDER BY flow
"""


def failing_flows(connection: Connection) -> list[str]:
    """The flows whose latest run failed. A refresh scores too, so its success makes up for a failed score."""
    return [flow for (flow,) in connection.execute(_FAILING).fetchall()]


def wording(connection: Connection) -> str | None:
    """A hash of the view of explanations, kept as its comment, since DuckDB respells a stored view's SQL."""
    digest: str | None = one(connection, "SELECT max(comment) FROM duckdb_views() WHERE view_name = 'explanations'")
    return digest


def progress(connection: Connection) -> str:
    """What has happened to the warehouse, as far as a verdict could depend on it."""
    sizes = connection.execute("SELECT " + ", ".join(f"(SELECT count(*) FROM store.{t})" for t in _TABLES)).fetchall()
    return repr((sizes, failing_flows(connection), VERSION))


def state(connection: Connection) -> str:
    """A successful run with nothing new leaves it as it is."""
    return repr(
        (progress(connection), wording(connection), one(connection, "SELECT max(changed_at) FROM store.reviews"))
    )
