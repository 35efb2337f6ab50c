"""What monitoring has found, in words that hold no value from the data, and no label but the study's own."""

from collections.abc import Callable

from robustpol._core import Connection, listing, one


def capacity_warnings(connection: Connection) -> list[str]:
    query = "SELECT option, max_share FROM capacity WHERE is_over ORDER BY 1"
    return [
        f"'{option}' has lately been advised for more cases than its cap of {100 * cap:g}% allows, since they differ "
        "from the past patients. The view capacity has the figures."
        for option, cap in connection.execute(query).fetchall()
    ]


def drift_warning(connection: Connection, label: Callable[[str], str] = str) -> str | None:
    """A sentence on drift in the live model's latest day of scoring, if there is any."""
    # With a join in place of the bound version, the view would first measure the drift of every model.
    rows = connection.execute(
        "SELECT feature, is_drifting FROM drift WHERE model_version = ? "
        "QUALIFY scored_on = max(scored_on) OVER () ORDER BY stability_index DESC",
        [one(connection, "FROM store.live_model")],
    ).fetchall()
    drifting = [feature for feature, is_drifting in rows if is_drifting]
    if not drifting:
        return None
    named = [label(feature) for feature in drifting if not feature.startswith("(all")]
    return (
        f"The latest cases differ from the model's history{f' in {listing(named)}' if named else ''}, so the limits "
        "may not hold for them."
    )
