"""The words for one model's outcome, options and columns, with the study's labels and units."""

from dataclasses import dataclass
from typing import Self

from robustpol._core import Connection, PolicySettings
from robustpol._policy import Wording, kind_of
from robustpol._storage import Entry, load_layout
from robustpol._study import Layout, Report, Study


@dataclass(frozen=True)
class Voice:
    """The wording for one model. ``worst`` is the value that stands for the worst outcome in an evaluation."""

    settings: PolicySettings
    layout: Layout
    names: Report
    worst: float | None = None
    is_signed: bool = False

    @classmethod
    def of_model(cls, connection: Connection, entry: Entry, names: Report) -> Self:
        evaluation, layout = entry.assessment.evaluation, load_layout(connection, entry.lineage.layout_id)
        if not evaluation:
            return cls(entry.settings, layout, names)
        return cls(entry.settings, layout, names, evaluation.worst, min(evaluation.levels) < 0)

    @classmethod
    def of_study(cls, study: Study) -> Self:
        is_signed = min(study.history.outcome_range or [0]) < 0
        return cls(study.policy_settings, Layout.of(study, "history"), study.report, is_signed=is_signed)

    @property
    def outcome(self) -> str:
        return self.names.outcome_name or self.names.label(str(self.layout.outcome))

    @property
    def decision(self) -> str:
        return self.names.label(str(self.layout.decision))

    @property
    def words(self) -> Wording:
        unit = self.names.unit(str(self.layout.outcome)) or self.layout.time_unit or ""
        return kind_of(self.settings).wording(self.settings, self.outcome, self.worst, unit, self.is_signed)

    @property
    def axis(self) -> str:
        """The outcome's name in a figure."""
        unit = self.words.measured_in
        return f"{self.outcome} ({unit})" if unit and unit not in self.outcome else self.outcome

    @property
    def columns(self) -> tuple[str, ...]:
        return *self.layout.numeric, *self.layout.categorical

    @property
    def by_enough(self) -> str:
        """The end of a sentence on one option being better than another."""
        return f" by at least {self.words.amount(self.settings.min_gain)}" if self.settings.min_gain else ""

    def option(self, option: str) -> str:
        return self.names.option(option, self.layout.decision)

    def feature(self, name: str) -> str:
        """A feature's label, with its unit. Training calls the date of the decision by its key."""
        return (
            "the date of the decision"
            if name == "decided_at" and name not in self.columns
            else self.names.with_unit(name)
        )

    def labelled(self, text: str) -> str:
        """A stored message, with labels for the columns that it quotes."""
        for column, label in self.names.labels.items():
            text = text.replace(f"'{column}'", f"“{label}”")
        return text

    def condition(self, text: str) -> str:
        """One of a tree's, which starts with its feature."""
        name = max((name for name in self.columns if text.startswith(f"{name} ")), key=len, default="")
        return self.feature(name) + text.removeprefix(name)
