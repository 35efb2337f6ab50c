"""The layouts in force, and the SQL that packs a row's features into lists and unpacks them."""

from robustpol._core import Connection, header_key, identifier, insert, literal, one, statement
from robustpol._policy import COMPETING
from robustpol._study import Layout, Role


def current_layout(connection: Connection, role: Role) -> int | None:
    layout_id: int | None = one(connection, "SELECT layout_id FROM store.current_layouts WHERE role = ?", [role])
    return layout_id


def find_layout(connection: Connection, layout: Layout) -> int | None:
    """The id of the role's layout in force, if that is still the study's."""
    layout_id = current_layout(connection, layout.role)
    return layout_id if layout_id is not None and load_layout(connection, layout_id) == layout else None


def load_layout(connection: Connection, layout_id: int) -> Layout:
    return Layout.model_validate_json(
        one(connection, "SELECT settings FROM store.layouts WHERE layout_id = ?", [layout_id])
    )


def history_layout(connection: Connection) -> Layout:
    """The history's layout in force. There is one in every warehouse that holds a model."""
    return load_layout(connection, current_layout(connection, "history") or 0)


def load_layouts(connection: Connection, role: Role) -> dict[int, Layout]:
    rows = connection.execute("SELECT layout_id, settings FROM store.layouts WHERE role = ?", [role]).fetchall()
    return {layout_id: Layout.model_validate_json(settings) for layout_id, settings in rows}


def add_layout(connection: Connection, layout: Layout) -> int:
    layout_id: int = one(connection, "SELECT coalesce(max(layout_id), 0) + 1 FROM store.layouts")
    row = {"layout_id": layout_id, "role": layout.role, "settings": layout.model_dump_json()}
    insert(connection, "store.layouts", row | {"signature": layout.signature})
    if layout.role == "history":
        connection.execute(statement("statements/records_view").format(features=_named_columns(layout)))
    return layout_id


def packed(layout: Layout) -> dict[str, str]:
    """SQL for what a row stores, over a staged table."""
    has_event = bool(layout.main_outcome.event)
    return {
        "outcome": "if(event IS NULL, NULL, outcome)" if has_event else "outcome",
        "event": "event" if has_event else "NULL",
        "is_worst": "coalesce(is_worst, 0)" if layout.worst_when else "NULL",
        "others": f"[{', '.join(slot.name for slot in layout.other_slots)}]" if layout.other_slots else "NULL",
        "decided_at": "decided_at" if layout.decided_at else "NULL",
        "assigned_at": "assigned_at" if layout.assigned_at else "NULL",
        "site": "site" if layout.site else "NULL",
        "lot_by": "lot" if layout.lot_by else "NULL",
        "is_included": "is_included IS NOT DISTINCT FROM 1" if layout.include_when else "NULL",
        "rulings": f"[{', '.join(f'ban_{i}' for i in range(len(layout.bans)))}]" if layout.bans else "NULL",
        "numbers": f"[{', '.join(f'number_{i}' for i in range(len(layout.numeric)))}]::DOUBLE[]",
        "labels": f"[{', '.join(f'label_{i}' for i in range(len(layout.categorical)))}]::VARCHAR[]",
        "propensities": f"[{', '.join(layout.propensities_sql)}]::DOUBLE[]",
    }


def unpacked_features(layout: Layout) -> dict[str, str]:
    """SQL for each feature, over a stored row."""
    numbers = {name: f"numbers[{i}]" for i, name in enumerate(layout.numeric, start=1)}
    return numbers | {name: f"labels[{i}]" for i, name in enumerate(layout.categorical, start=1)}


def unpacked_others(layout: Layout) -> dict[str, str]:
    """SQL for each slot of the other outcomes, over a stored row."""
    return {slot.name: f"others[{i}]" for i, slot in enumerate(layout.other_slots, start=1)}


def ending_codes(layout: Layout) -> dict[str, str]:
    """SQL for how each time ended, as the policy takes it, by the name of its event's slot."""
    stored, codes = {"event": "event::DOUBLE"} | unpacked_others(layout), {}
    for name, outcome in layout.endings.items():
        competing = enumerate(outcome.competing_slots(name), COMPETING)
        codes[name] = " + ".join([stored[name], *(f"{code} * {stored[slot.name]}" for code, slot in competing)])
    return codes


def _named_columns(layout: Layout) -> str:
    """SQL for the study's columns in the view of records. One named like the view's own gets a suffix."""
    main, stored = layout.main_outcome, unpacked_others(layout)
    optional = {"event": main.event, "is_worst": layout.worst_when, "decided_at": layout.decided_at}
    own = [name for name, is_used in optional.items() if is_used]
    further = {"assigned_at": "assigned_at"} if layout.assigned_at else {}
    further |= (
        {"site": "site"} if layout.site and header_key(layout.site) not in map(header_key, layout.categorical) else {}
    )
    if main.competing_values:
        further["competing_event"] = _label(main.competing_values, f"greatest({ending_codes(layout)['event']} - 1, 0)")
    if main.outcome_order:
        further["outcome_label"] = _label(main.outcome_order, "outcome + 1")

    def named(entry: str, name: str, suffix: str) -> str:
        clashes = header_key(name) in ("record_id", "decision", "outcome", *own, *further)
        return f"{entry} AS {identifier(f'{name}_{suffix}' if clashes else name)}"

    features = [named(entry, name, "feature") for name, entry in unpacked_features(layout).items()]
    others = [
        named(f"{'1 - ' * slot.is_censoring}{stored[slot.name]}", slot.column, "other")
        for slot in layout.other_slots
        if slot.role != "competing"
    ]
    last = [f"{entry} AS {name}" for name, entry in further.items()]
    return "".join(f", {column}" for column in (*features, *own, *others, *last))


def _label(labels: tuple[str, ...], position: str) -> str:
    return f"list_extract([{', '.join(map(literal, labels))}], ({position})::INTEGER)"
