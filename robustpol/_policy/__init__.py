"""The method: from a history to a calibrated policy, and from that to each case's answer. ``RobustPolicy`` is its face.

``history`` prepares the records and ``encoding`` their features. ``propensity`` and ``outcomes`` hold the models, which
``training`` fits and ``graphs`` exports. ``conformal`` is the mathematics of the limits, ``scoring`` applies a finished
model, and ``saving`` stores it. ``kinds`` has what sets each kind of outcome apart.
"""

from typing import TYPE_CHECKING

from robustpol._core.lazy import lazy_exports

if TYPE_CHECKING:
    from robustpol._policy.columnar import Columnar
    from robustpol._policy.conformal.rates import discounted
    from robustpol._policy.conformal.sequences import alarms, confidence_sequence, onset
    from robustpol._policy.conformal.weighted_mean import weighted_mean_limit
    from robustpol._policy.conformal.weighted_quantile import weighted_quantile
    from robustpol._policy.conformal.weights import LARGEST_VALUE, effective_size, to_weights
    from robustpol._policy.encoding.encoder import Coded, Encoder
    from robustpol._policy.estimator import RobustPolicy
    from robustpol._policy.graphs.parts import Parts, fitting
    from robustpol._policy.history.allowed import check_caps, check_usual
    from robustpol._policy.history.concerns import SERIOUS, Concern, concerns
    from robustpol._policy.history.features import FeatureSchema
    from robustpol._policy.history.giveaways import find_giveaways
    from robustpol._policy.history.observed import COMPETING, FollowUp, Observed
    from robustpol._policy.history.records import History
    from robustpol._policy.history.sites import (
        ENOUGH_SITES,
        FIXED_SHARE,
        Sites,
        few_sites_factor,
        intraclass_correlation,
    )
    from robustpol._policy.history.suspects import feature_warnings, is_identifier, is_named_like_a_site, site_warnings
    from robustpol._policy.kinds import KINDS, kind_of
    from robustpol._policy.kinds.blanks import BOUND, COMPETING_RISKS, LABEL, LIMIT, RISK, RISK_OF_LIMIT
    from robustpol._policy.kinds.figures import (
        ANY_COMPETING,
        NO_CHANGE,
        interval,
        number,
        other_amount,
        other_change,
        other_difference,
        other_figures,
        other_name,
        other_subject,
        percent,
        points,
        rate,
    )
    from robustpol._policy.kinds.kind import Endpoint
    from robustpol._policy.kinds.ordinal import label_at
    from robustpol._policy.kinds.time import censoring_survival, suggested_horizon
    from robustpol._policy.kinds.wording import Wording
    from robustpol._policy.outcomes.least_squares import least_squares, tuned_ridge
    from robustpol._policy.outcomes.regression import cross_fit
    from robustpol._policy.outcomes.specs import option_shares
    from robustpol._policy.outcomes.task import Sample, Task
    from robustpol._policy.outcomes.times import learn_censoring, martingale_residuals
    from robustpol._policy.propensity.folds import out_of_fold
    from robustpol._policy.propensity.specs import log_softmax
    from robustpol._policy.saving.folder import MANIFEST, holds, load_model, save_model
    from robustpol._policy.scoring.abstentions import reasons
    from robustpol._policy.scoring.advice import margins
    from robustpol._policy.scoring.blueprint import Checks, Window
    from robustpol._policy.scoring.drivers import Drivers, find_drivers
    from robustpol._policy.scoring.model import Answers, Model, Status
    from robustpol._policy.scoring.on_policy import ConformalInputs, OnPolicyPlan, retention_weights
    from robustpol._policy.scoring.plan import ABSTAIN, Batch
    from robustpol._policy.scoring.values import Z_95, Difference, GroupHarm, OptionPair, OtherValue, PolicyValue, Role
    from robustpol._policy.training import building, checks, learner
    from robustpol._policy.training.building import Export, build_model, calibrate, finish
    from robustpol._policy.training.checks import check
    from robustpol._policy.training.learner import (
        TrainedModel,
        find_exclusions,
        learn_features,
        learn_policy,
        train,
        with_regions,
    )
    from robustpol._policy.training.preparing import observe, observe_other, prepare_history
else:
    __getattr__ = lazy_exports(__name__, __file__)
