"""Says which records in time a model rests on."""

from robustpol._core import Connection


def window_note(connection: Connection, version: str) -> str | None:
    """The months that a model's records span, in words and without a count. None for a model without dates."""
    since, until, chosen_by = connection.execute(
        "SELECT window_since, window_until, window_chosen_by FROM models WHERE model_version = ?", [version]
    ).fetchall()[0]
    if chosen_by is None:
        return None
    why = {
        "hand": "window_days leaves out any that are older",
        "change": "the outcomes changed about then, so the older ones are left out",
        "no change": "all are used, since the outcomes show no sudden change",
    }[chosen_by]
    return f"records from {since:%B %Y} to {until:%B %Y}; {why}"
