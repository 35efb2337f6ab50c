"""Warns when outcomes go missing more often under one option, which biases the records that remain."""

import math

from robustpol._sql import Connection

MIN_DIFFERENCE = 0.05
MIN_RATIO = 2.0
MIN_STANDARD_ERRORS = 3.0


def uneven_outcome_warnings(connection: Connection) -> list[str]:
    options = connection.execute(
        "SELECT decision, count(*), count(*) - count(outcome) FROM store.current_records GROUP BY 1 ORDER BY 1"
    ).fetchall()
    records, missing = sum(row[1] for row in options), sum(row[2] for row in options)
    warnings = []
    for option, own_records, own_missing in options if len(options) > 1 else []:
        own, others = own_missing / own_records, (missing - own_missing) / (records - own_records)
        error = math.sqrt(missing / records * (1 - missing / records) * (1 / own_records + 1 / (records - own_records)))
        is_large = own >= MIN_RATIO * others or own - others >= 3 * MIN_DIFFERENCE
        if is_large and own - others >= max(MIN_DIFFERENCE, MIN_STANDARD_ERRORS * error):
            warnings.append(
                f"Outcomes are missing for {own:.0%} of the records with option '{option}', and for {others:.0%} of "
                "the rest. If the missing ones went worse, that option's limits are too hopeful: find out why."
            )
    return warnings
