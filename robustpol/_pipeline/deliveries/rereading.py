"""Finds the deliveries that an earlier release misread. Each is looked at once."""

from functools import cached_property

from robustpol._core import create_empty
from robustpol._ingest import DeliveryLog, Remarks
from robustpol._pipeline.run import Run

# Raised with each release whose readers make further corrections, so that what was looked at is looked at again.
READER_VERSION = 2


class Rereading:
    """The review of one role's earlier deliveries, which are known by their content_hash."""

    def __init__(self, run: Run, log: DeliveryLog) -> None:
        self._run, self._log = run, log

    def is_due(self, content_hash: str) -> bool:
        """Whether an earlier release read it, and it has not been looked at since."""
        delivery = self._log.by_content.get(content_hash)
        if delivery is None or not delivery.is_standing:
            return False
        is_earlier = self._log.is_from_first_release(content_hash) or delivery.id not in self._read_by_this_release
        return is_earlier and f"{content_hash}:{READER_VERSION}" not in self._reviewed

    def is_misread(self, name: str, content_hash: str, remarks: Remarks) -> bool:
        """Whether it now reads otherwise, by the remarks on a new reading. The run then says so."""
        if remarks.corrections or (remarks.changes and self._log.is_from_first_release(content_hash)):
            self._run.warn(f"{name} is read again, since an earlier version read it otherwise.")
            return True
        create_empty(memory := self._run.warehouse.paths.reviewed)
        self._reviewed.add(f"{content_hash}:{READER_VERSION}")
        memory.write_text("\n".join(sorted(self._reviewed)))
        return False

    @cached_property
    def _read_by_this_release(self) -> set[int]:
        """No earlier release kept the results of a delivery's expectations."""
        query = "SELECT DISTINCT delivery_id FROM store.expectation_results"
        return {delivery_id for (delivery_id,) in self._run.connection.execute(query).fetchall()}

    @cached_property
    def _reviewed(self) -> set[str]:
        memory = self._run.warehouse.paths.reviewed
        return set(memory.read_text().split()) if memory.exists() else set()
