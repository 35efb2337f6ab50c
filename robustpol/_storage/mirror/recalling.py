"""Reads from the mirror what happened after an older warehouse, and changes nothing there."""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from robustpol._core import statement
from robustpol._storage.mirror.lineage import Lineage
from robustpol._storage.mirror.ownership import Owner
from robustpol._storage.mirror.tables import Tables
from robustpol._storage.mirror.target import open_target
from robustpol._storage.recovery.sequel import Sequel
from robustpol._study import Study


def recall(study: Study, origin: str, seconds: float, since: datetime | None = None) -> Sequel:
    """The mirror's journal, and its lots and decisions ``since`` a time, if one is given."""
    with open_target(study, seconds, is_trial=True) as target:
        tables = Tables(target, Owner(study=study.name, origin=origin), [])
        quote = target.dialect.identifier_preparer.quote
        names = {"schema": f"{quote(target.schema)}." if target.schema else "", "share": quote("share")}

        def later(query: str, *needed: str) -> dict[str, Any]:
            if since is None or not tables.holdings.keys() >= set(needed):
                return {}
            moment = sa.bindparam("since", since.astimezone(UTC).replace(tzinfo=None), sa.DateTime())
            text = sa.text(statement(f"mirror/{query}").format(**names)).bindparams(moment)
            return dict(target.connection.execute(text).all())

        journal = Lineage(target, tables, origin).journal
        return Sequel(journal, later("later_lots", "lots"), later("later_decisions", "decisions", "deliveries"))
