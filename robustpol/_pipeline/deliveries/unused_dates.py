"""For ``check``: finds a date that the study does not use, and that goes with the decision."""

from collections import defaultdict
from contextlib import suppress

import pandas as pd

from robustpol._core import InputError, header_key
from robustpol._ingest import decision_days, predicts_decision, profile_table
from robustpol._pipeline.deliveries.ingestion import StagingArea, sample_tables
from robustpol._pipeline.run import Run

MOST_FILES = 12


def unused_date_warnings(run: Run, staging: StagingArea) -> list[str]:
    """At most one warning, from the first rows of some files. An unreadable source is reported elsewhere."""
    layout = staging.layout
    assert layout.decision
    used, found = {header_key(slot.column) for slot in layout.stored_slots}, defaultdict(list)
    with suppress(InputError):
        for table in sample_tables(run, staging, MOST_FILES):
            profile = profile_table(table, layout.reading, [layout.decision])
            for column in profile.columns.values():
                if header_key(column.name) not in used and (days := decision_days(column)) is not None:
                    found[column.name].append(pd.DataFrame({"days": days, "decision": profile.required[0].values}))
    return [
        f"'{name}' predicts the decision, and the study does not use it. If outcomes also changed over time, the "
        "advice credits that to the option that was spreading. Name it as decided_at under [history]."
        for name, parts in found.items()
        if predicts_decision((rows := pd.concat(parts, ignore_index=True).dropna())["days"], rows["decision"])
    ][:1]
