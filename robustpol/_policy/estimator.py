"""``RobustPolicy``, the Python interface.

It follows scikit-learn's conventions without inheriting from it, so that loading a model and scoring with
it do not import scikit-learn.
"""

import inspect
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial, wraps
from numbers import Integral
from pathlib import Path
from typing import Any, Self, TypeVar, cast

import numpy as np
import pandas as pd
from pydantic import ValidationError

from robustpol._core import DEFAULT_MIN_OPTION_RECORDS, InputError, PolicySettings, label_text, suggestion
from robustpol._policy.history.columns import as_steps
from robustpol._policy.history.features import as_frame
from robustpol._policy.kinds.ordinal import label_at
from robustpol._policy.saving.folder import load_model, save_model
from robustpol._policy.scoring.model import Answers, Model
from robustpol._policy.training.preparing import prepare_history

_Method = TypeVar("_Method", bound=Callable[..., Any])


def _with_event_after_time(fit: _Method) -> _Method:
    """Lets a time's event follow it by position, in the place of the propensities, which are a table."""

    @wraps(fit)
    def fitting(self: "RobustPolicy", *args: Any, **kwargs: Any) -> Any:
        if len(args) == 4 and self.horizon and kwargs.get("event") is None and np.ndim(args[3]) == 1:
            return fit(self, *args[:3], **kwargs | {"event": args[3]})
        if np.ndim(kwargs.get("propensity", 0)) == 1:
            raise InputError(
                "propensity must be a DataFrame with one column for each option, and is a single column. If it says "
                "how each time ended, pass it as event."
            )
        return fit(self, *args, **kwargs)

    return cast(_Method, fitting)


class RobustPolicy:
    """Recommends the option with the lowest tail cost, with a limit on its outcome, or abstains.

    Parameters
    ----------
    alpha : the share of outcomes that may fall beyond the limit, above 0 and below 0.5.
    method : ``"on-policy"``, whose limit holds for the option recommended, or ``"paper"``.
    outcome_range : the lowest and highest possible outcome. A limit at the bad end is uninformative.
    lower_is_better : if False, limits are lower limits.
    gamma : the limits withstand unrecorded causes that shift the odds of a decision by up to this factor.
    random_state : seeds the split, the fits and the ties.
    group : a column of the features. The guarantee then holds within each of its values.
    weights : the weight model: ``"auto"``, a candidate's name, or a dict of the study file's
        ``candidate``, ``components``, ``covariance`` and ``dimensions``.
    min_option_records : an option with fewer records is never recommended.
    only_clear : a close call gets no recommendation, and the limits hold among the cases that still get one.
    outcome_kind : ``"number"``, ``"event"`` for yes or no, or ``"time"`` until an event. For an event the limit is a
        confidence limit on its rate. ``lower_is_better`` means that an event is bad, or that a short time is good.
    horizon : for a time, the point after which nothing counts.
    confidence : the limits hold for this very model with this probability, and not only on average over histories.
    max_share : by option, the largest share of patients that it may be advised for. It goes to those who gain most.
    window_days : with ``decided_at``, only records this recent count. By default the records choose.
    calibration : ``"cross"`` learns from all the records, with limits from out-of-fold scores. ``"split"`` sets
        some aside for an exact guarantee. That is the default with known propensities or ``confidence``.
    usual : the option that is advised unless another is clearly better.
    min_gain : the least lead that makes an option clearly better, in the outcome's units.
    outcome_order : the labels of an ordered scale, best first. Limits then count the steps below the best.

    Attributes
    ----------
    options_ : the options' labels, in the order of ``option_limits``' columns.
    weight_model_ : the name of the weight model in use.
    candidates_ : a DataFrame of every candidate model's held-out scores.
    calibration_ : the calibration in use, and None for ``"paper"``.
    comparisons_ : a DataFrame of each option's mean outcome less each other's, with a 95% interval.
    since_ : with ``decided_at``, the date of the oldest records in use. Otherwise None.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> past = pd.DataFrame({"age": rng.normal(60, 10, 600), "drug": rng.choice(["a", "b"], 600)})
    >>> days = rng.normal(8, np.where(past.drug == "a", 4, 1))
    >>> policy = RobustPolicy().fit(past[["age"]], past.drug, days)
    >>> policy.decide(pd.DataFrame({"age": [55, 200]}))[["decision", "status"]]
      decision          status
    0        b     recommended
    1     None  out_of_support
    """

    def __init__(
        self,
        alpha: float = 0.2,
        method: str = "on-policy",
        outcome_range: tuple[float, float] | None = None,
        lower_is_better: bool = True,
        gamma: float = 1.0,
        random_state: int | np.random.RandomState | None = 0,
        *,
        group: str | int | None = None,
        weights: str | Mapping[str, Any] = "auto",
        min_option_records: int = DEFAULT_MIN_OPTION_RECORDS,
        only_clear: bool = False,
        outcome_kind: str = "number",
        horizon: float | None = None,
        confidence: float | None = None,
        max_share: Mapping[Any, float] | None = None,
        window_days: float | None = None,
        calibration: str | None = None,
        usual: Any = None,
        min_gain: float | None = None,
        outcome_order: Sequence[Any] | None = None,
    ) -> None:
        self.alpha = alpha
        self.method = method
        self.outcome_range = outcome_range
        self.lower_is_better = lower_is_better
        self.gamma = gamma
        self.random_state = random_state
        self.group = group
        self.weights = weights
        self.min_option_records = min_option_records
        self.only_clear = only_clear
        self.outcome_kind = outcome_kind
        self.horizon = horizon
        self.confidence = confidence
        self.max_share = max_share
        self.window_days = window_days
        self.calibration = calibration
        self.usual = usual
        self.min_gain = min_gain
        self.outcome_order = outcome_order

    @_with_event_after_time
    def fit(
        self,
        features: Any,
        decision: Any,
        outcome: Any,
        propensity: pd.DataFrame | None = None,
        *,
        patient: Any = None,
        event: Any = None,
        worst: Any = None,
        allowed: pd.DataFrame | None = None,
        decided_at: Any = None,
        lost: Any = None,
        site: Any = None,
        competing: Any = None,
    ) -> Self:
        """Learn from past records, whose arguments are matched by position.

        ``features`` is a DataFrame, in which numeric dtypes are numeric and the others categorical, or an
        array. ``propensity``, where known, has one column for each option. ``patient`` identifies the
        patient of each record, where one has several. For a time, ``event`` is true where it ended in the event,
        and false where follow-up ended first. ``worst`` is true for the records that rank below every outcome,
        such as deaths beside a length of stay. Their outcome may be missing. So may that of the records that are
        ``lost`` to follow-up, which the others are weighted for.

        ``allowed`` has a column of booleans for each option, and says whom it may be advised for. Pass it to every
        later call too. ``decided_at`` holds dates or timestamps. New cases are then judged as of the newest records.
        ``site`` gives each record's hospital, ward or clinician. The evidence then counts sites, and not patients.
        ``competing`` is true where a time ended in another event, which rules the event out.
        """
        from robustpol._policy.training.building import build_model

        settings = self._settings(has_worst=worst is not None, has_competing=competing is not None)
        if settings.outcome_order:
            outcome = as_steps(outcome, settings.outcome_order, as_frame(features).index)
        if propensity is not None and settings.weights.candidate != "auto":
            raise InputError("Known propensities replace the weight model. Leave out weights or propensity.")
        columns = features, decision, outcome, propensity, patient, event, worst
        history = prepare_history(
            settings, *columns, allowed=allowed, decided_at=decided_at, lost=lost, site=site, competing=competing
        )
        self._adopt(build_model(history, settings))
        for warning in self._model.checks.warnings:
            warnings.warn(warning, stacklevel=3)
        return self

    def decide(
        self,
        features: Any,
        propensity: pd.DataFrame | None = None,
        *,
        allowed: pd.DataFrame | None = None,
        details: bool = False,
    ) -> pd.DataFrame:
        """Each case's ``decision``, ``outcome_limit`` and ``status``.

        The first two are missing unless the status is ``recommended``. The limit is also missing where more than
        alpha of like patients may end in the worst outcome. ``details`` adds ``evidence``, which is ``clear`` where
        the records show that the option beats the others for such a patient, and else ``close_call``. It also adds
        ``risk``: the estimated chance of the event, by the horizon for a time, and missing for a number. With competing
        events it adds their ``competing_risk``. An ordered scale's limit comes as ``limit_label`` too.
        """
        answers, index = self._score(features, propensity, allowed)
        # An abstention has choice −1, which picks the None at the end.
        labels = np.fromiter([*self._model.labels, None], dtype=object)
        columns = {
            "decision": pd.Series(labels[answers.choice], dtype=object),
            "outcome_limit": answers.chosen_limit,
            "status": pd.Series(answers.status_names, dtype="str"),
        }
        if details:
            columns |= {"evidence": pd.Series(answers.evidence_names, dtype="str"), "risk": answers.chosen_risk}
        if details and answers.competing_risks.shape[1]:
            columns["competing_risk"] = answers.competing_risks.sum(axis=1)
        if order := self._model.blueprint.settings.outcome_order:
            steps = pd.Series(answers.chosen_limit)
            columns["limit_label"] = steps.map(partial(label_at, order), na_action="ignore").astype("str")
        return pd.DataFrame(columns).set_axis(index)

    def option_limits(
        self, features: Any, propensity: pd.DataFrame | None = None, *, allowed: pd.DataFrame | None = None
    ) -> pd.DataFrame:
        """Each case's limit under every option, NaN where it is uninformative or the option is not allowed."""
        answers, index = self._score(features, propensity, allowed)
        return pd.DataFrame(answers.limits, index=index, columns=pd.Index(self.options_, tupleize_cols=False))

    def predict(
        self, features: Any, propensity: pd.DataFrame | None = None, *, allowed: pd.DataFrame | None = None
    ) -> pd.Series:
        """The decisions alone, None where the policy abstains."""
        return self.decide(features, propensity, allowed=allowed)["decision"]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the model to a new or empty folder, in the format of the pipeline's registry."""
        save_model(self._fitted(), Path(folder))

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Read a folder that ``save`` or the pipeline wrote, verifying its checksums."""
        model = load_model(Path(folder))
        settings = model.blueprint.settings
        weights = settings.weights.model_dump(exclude_defaults=True)
        labels = dict(zip(model.blueprint.options, model.labels, strict=True))
        same = inspect.signature(cls).parameters.keys() - {"weights", "max_share", "usual"}
        policy = cls(
            **settings.model_dump(include=same),
            max_share={labels[text]: share for text, share in settings.max_share.items() if text in labels} or None,
            usual=None if settings.usual is None else labels[settings.usual],
            random_state=settings.seed,
            weights=weights if weights.keys() - {"candidate"} else settings.weights.candidate,
        )
        policy._adopt(model)
        return policy

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Self:
        """Change settings. They take effect at the next ``fit``."""
        known = self.get_params()
        for name in params.keys() - known.keys():
            raise InputError(f"RobustPolicy has no parameter '{name}'.{suggestion(name, known)}")
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        defaults = inspect.signature(type(self)).parameters
        changed = [f"{k}={v!r}" for k, v in self.get_params().items() if repr(v) != repr(defaults[k].default)]
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags

        inputs = InputTags(allow_nan=True, categorical=True, string=True)
        return Tags(estimator_type=None, target_tags=TargetTags(required=True), input_tags=inputs)

    def _settings(self, has_worst: bool = False, has_competing: bool = False) -> PolicySettings:
        params = self.get_params()
        seed = params.pop("random_state")
        if seed is None or isinstance(seed, np.random.RandomState):
            seed = (seed or np.random.RandomState()).randint(2**31)
        if isinstance(self.weights, str):
            params["weights"] = {"candidate": self.weights}
        if self.group is not None:
            params["group"] = str(self.group)
        if has_competing:
            params["competing_values"] = ("competing",)
        if pd.api.types.is_list_like(self.outcome_order):
            params["outcome_order"] = tuple(map(label_text, params["outcome_order"]))
        if self.usual is not None:
            params["usual"] = label_text(self.usual)
        if self.max_share is None or isinstance(self.max_share, Mapping):
            params["max_share"] = {label_text(option): share for option, share in (self.max_share or {}).items()}
        try:
            return PolicySettings(**params, has_worst=has_worst, seed=int(seed) if isinstance(seed, Integral) else seed)
        except ValidationError as error:
            first = error.errors()[0]
            name = ".".join(map(str, first["loc"])).replace("seed", "random_state") or "set-up"
            raise InputError(f"RobustPolicy's {name} is wrong: {first['msg'].removeprefix('Value error, ')}.") from None

    def _adopt(self, model: Model) -> None:
        self._model, labels = model, dict(zip(model.blueprint.options, model.labels, strict=True))
        self.options_ = list(model.labels)
        self.weight_model_ = model.checks.weight_model
        self.calibration_ = model.checks.calibration if model.blueprint.settings.method == "on-policy" else None
        self.since_ = model.checks.window and model.checks.window.since
        self.candidates_ = pd.DataFrame([score.model_dump() for score in model.checks.candidates])
        rows = [
            (labels[pair.option], labels[pair.versus], pair.records, *dict(pair.difference).values())
            for pair in model.checks.comparisons
        ]
        columns = ["option", "versus", "records", "difference", "difference_low", "difference_high"]
        self.comparisons_ = pd.DataFrame(rows, columns=columns)

    def _fitted(self) -> Model:
        if not self.__sklearn_is_fitted__():
            from sklearn.exceptions import NotFittedError

            raise NotFittedError("This RobustPolicy is not fitted yet. Call fit, or use RobustPolicy.load.")
        return self._model

    def _score(self, features: Any, propensity: pd.DataFrame | None, allowed: Any) -> tuple[Answers, pd.Index]:
        model, frame = self._fitted(), as_frame(features)
        if allowed is not None and not model.blueprint.has_rules:
            warnings.warn(
                "The policy was fitted without allowed. It obeys it, but gives no limits, since they would not hold "
                "among the patients who are left. Pass allowed to fit as well.",
                stacklevel=3,
            )
        return model.score(frame, propensity, allowed=allowed), frame.index
