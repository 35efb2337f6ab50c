"""The stored history, as training takes it."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

from robustpol._core import Connection, InputError, PolicySettings, one
from robustpol._ingest import refuse_lopsided_times, refuse_reversed_endings, refuse_yes_or_blank
from robustpol._pipeline.binding import bind, refuse_unknown_options, settings_for
from robustpol._pipeline.design import refuse_a_bad_landmark
from robustpol._policy import History, prepare_history
from robustpol._storage import Binding, Rows, outcome_columns, read_history
from robustpol._study import Layout, Study


@dataclass(frozen=True)
class Recipe:
    """All that it takes to turn stored rows into a history and a model. It needs no warehouse."""

    layout: Layout
    settings: PolicySettings
    binding: Binding

    @classmethod
    def of(cls, connection: Connection, study: Study) -> Self:
        layout = Layout.of(study, "history")
        return cls(layout, settings_for(connection, study), bind(connection, study, layout.bans, layout.bans))

    def history(self, rows: Rows) -> History:
        layout, own = self.layout, rows.own
        options = own["decision"].unique().tolist()
        return prepare_history(
            self.settings,
            rows.features,
            own["decision"],
            propensity=rows.propensity(options),
            patient=own["patient_id"] if layout.patient else None,
            allowed=rows.allowed(self.binding, options),
            decided_at=own["decided_at"] if layout.decided_at else None,
            site=own["site"] if layout.site else None,
            **outcome_columns(rows, layout),
        )

    def without_other_outcomes(self) -> Self:
        layout, settings = self.layout.model_copy(update={"others": ()}), self.settings
        return replace(self, layout=layout, settings=settings.model_copy(update={"other_outcomes": ()}))

    def for_options(self, options: Collection[str]) -> Self:
        """The recipe without the caps on any other option, or it as the usual one, for a time before it was in use."""
        caps = {option: share for option, share in self.settings.max_share.items() if option in options}
        usual = self.settings.usual if self.settings.usual in options else None
        return replace(self, settings=self.settings.model_copy(update={"max_share": caps, "usual": usual}))


def read_records(connection: Connection, study: Study, since: int | None = None) -> Rows:
    """The ripe records, if a model can be learned from them."""
    layout = Layout.of(study, "history")
    rows = read_history(connection, layout, since)
    refuse_yes_or_blank(connection, layout)
    refuse_reversed_endings(connection, layout)
    refuse_a_bad_landmark(connection, layout, study.history.horizon)
    if rows.own["is_lost"].all():
        is_young = one(connection, "SELECT count(*) > 0 FROM store.current_records WHERE has_outcome")
        raise nothing_to_learn_from(study, is_young)
    refuse_lopsided_times(connection, layout)
    options = one(connection, "SELECT list(DISTINCT decision) FROM store.current_records") if since else None
    refuse_unknown_options(connection, study, options or rows.own["decision"].unique().tolist())
    return rows


def nothing_to_learn_from(study: Study, is_young: bool = False) -> InputError:
    remedy = f"Check that '{study.history.description}' has finished extracts, and run `robustpol check`."
    if is_young:
        remedy = "Those that have one are younger than outcome_after_days, counted from the newest. Add older records."
    elif study.history.include_when:
        remedy += " It shows how many rows include_when leaves."
    return InputError(
        f"The history has no accepted record with an outcome, so there is nothing to learn from. {remedy}"
    )
