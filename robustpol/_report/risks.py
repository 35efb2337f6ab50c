"""The report's account of whether the estimated risks are right: their calibration and their discrimination."""

from dataclasses import dataclass
from functools import cached_property

from robustpol._assessment import RiskAccuracy
from robustpol._policy import rate
from robustpol._report.blocks import Picture, Table
from robustpol._report.model_card import ModelCard
from robustpol._storage import looks


@dataclass(frozen=True)
class Risks:
    card: ModelCard

    @cached_property
    def sets(self) -> dict[str, RiskAccuracy]:
        """By the patients that they are measured on. A set with a small count of events is left out."""
        card, past = self.card, "Past records, held out"
        if card.entry.settings.competing_values:
            # The models of the causes are not cross-fitted.
            past = "Past records, which the model saw"
        found = {
            past: card.evaluation and card.evaluation.risks,
            "Returned patients, of all models": looks.uptake(card.connection).risks,
        }
        return {name: own for name, own in found.items() if own and self._runs(own)}

    def table(self) -> Table:
        rows = [
            [
                name,
                self.card.shown.count(sum(band.records for band in own.bands)),
                *map(rate, _pooled(own, slice(None))),
                f"{own.auc:.2f} ({own.auc_low:.2f} to {own.auc_high:.2f})",
            ]
            for name, own in self.sets.items()
        ]
        return Table(["Patients", "Outcome known", "Mean risk", "Had the event", "AUC (95% interval)"], rows)

    def picture(self) -> Picture | None:
        bands = {name: [_pooled(own, run) for run in self._runs(own)] for name, own in self.sets.items()}
        return Picture("calibration", {"bands": bands}) if bands else None

    def _runs(self, own: RiskAccuracy) -> list[slice]:
        events = [band.events for band in own.bands]
        return self.card.shown.merged(events, [band.records - band.events for band in own.bands])


def _pooled(accuracy: RiskAccuracy, run: slice) -> tuple[float, float]:
    """The mean risk and the observed share in a run of bands."""
    bands = accuracy.bands[run]
    whole = sum(band.weight for band in bands)
    forecast, observed = zip(
        *((band.weight * band.forecast, band.weight * band.observed) for band in bands), strict=True
    )
    return round(sum(forecast) / whole, 3), round(sum(observed) / whole, 3)
