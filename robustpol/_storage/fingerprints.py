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


def failing_flows(connection: Connection) -> list[str]:
    """The flows whose latest run failed. A refresh scores too, so its success makes up for a failed score."""
    latest = connection.execute(
        "SELECT flow, status = 'failed' FROM store.runs WHERE status <> 'training' "
        f"GROUP BY ALL ORDER BY max({RUN_ORDER})"
    )
    failing = set()
    for flow, has_failed in latest.fetchall():
        if has_failed:
            failing.add(flow)
        else:
            failing -= {flow, "score"} if flow == "refresh" else {flow}
    return sorted(failing)


def wording(connection: Connection) -> str | None:
    """A hash of the view of explanations, kept as its comment, since DuckDB respells a stored view's SQL."""
    digest: str | None = one(connection, "SELECT max(comment) FROM duckdb_views() WHERE view_name = 'explanations'")
    return digest


def progress(connection: Connection) -> str:
    """What has happened to the warehouse, as far as a verdict could depend on it."""
    # As columns of one row, the counts would be a join, which takes long to plan.
    counts = " UNION ALL ".join(f"SELECT '{table}', count(*) FROM store.{table}" for table in _TABLES)
    sizes = sorted(connection.execute(counts).fetchall())
    return repr((sizes, failing_flows(connection), VERSION))


def state(connection: Connection) -> str:
    """A successful run with nothing new leaves it as it is."""
    return repr(
        (progress(connection), wording(connection), one(connection, "SELECT max(changed_at) FROM store.reviews"))
    )
