"""How well forecast risks match what happened: their calibration in bands, and their discrimination."""

from statistics import NormalDist

import numpy as np

from robustpol._core import Floats, Frozen

BANDS = 10

# It takes so many patients with the event, and so many without.
LEAST_OF_EACH = 10


class RiskBand(Frozen):
    """Patients with a like ``forecast``. Their ``observed`` share is weighted for censoring, by ``weight`` in all."""

    records: int
    events: int
    weight: float
    forecast: float
    observed: float


class RiskAccuracy(Frozen):
    """The bands in order of risk, and the area under the ROC curve with its 95% interval."""

    bands: tuple[RiskBand, ...]
    auc: float
    auc_low: float
    auc_high: float


def risk_accuracy(risk: Floats, happened: Floats, ipcw: Floats) -> RiskAccuracy | None:
    """None if the events are too few. A patient without a risk, an outcome or a weight does not count."""
    from sklearn.metrics import roc_auc_score

    rows = np.flatnonzero(np.isfinite(risk) & np.isfinite(happened) & (ipcw > 0))
    rows = rows[np.argsort(risk[rows], kind="stable")]
    events = int(happened[rows].sum())
    if min(events, len(rows) - events) < LEAST_OF_EACH:
        return None
    bands = tuple(
        RiskBand(
            records=len(own),
            events=int(happened[own].sum()),
            weight=round(ipcw[own].sum(), 2),
            forecast=round(np.average(risk[own], weights=ipcw[own]), 5),
            observed=round(np.average(happened[own], weights=ipcw[own]), 5),
        )
        for own in np.array_split(rows, BANDS)
    )
    auc = float(roc_auc_score(happened[rows], risk[rows], sample_weight=ipcw[rows]))
    margin = NormalDist().inv_cdf(0.975) * _auc_error(auc, events, len(rows) - events)
    return RiskAccuracy(bands=bands, auc=auc, auc_low=max(auc - margin, 0), auc_high=min(auc + margin, 1))


def _auc_error(auc: float, events: int, others: int) -> float:
    """Hanley and McNeil's standard error."""
    shared = (events - 1) * (auc / (2 - auc) - auc**2) + (others - 1) * (2 * auc**2 / (1 + auc) - auc**2)
    return float(np.sqrt(max(auc * (1 - auc) + shared, 0) / (events * others)))
