"""How good a model is: its diagnostics, its evaluation against past practice, and the gates that judge both.

``monitoring`` watches a model in use: whether its limits hold, and whether the cases still look like its history.
``rollout`` has what clinicians do with its advice, and what a pilot shows.
"""

from typing import TYPE_CHECKING

from robustpol._core.lazy import lazy_exports

if TYPE_CHECKING:
    from robustpol._assessment import evaluation, gates
    from robustpol._assessment.aipw import AipwEstimator, Comparison
    from robustpol._assessment.controls import control_results
    from robustpol._assessment.diagnostics import diagnose
    from robustpol._assessment.evaluation import evaluate, live_harms
    from robustpol._assessment.findings import findings_against, held_to, standing_findings
    from robustpol._assessment.harm import (
        CONTROL,
        HARM,
        gate_name,
        harm_gate,
        is_on_harm_or_bias,
        judge_harm,
        other_gates,
    )
    from robustpol._assessment.monitoring.coverage import ALARM_RISK, limits_fail, measure_coverage, weighted
    from robustpol._assessment.monitoring.drift import count_cases
    from robustpol._assessment.others import other_values
    from robustpol._assessment.replay import loss_ratio, own_loss_ratio
    from robustpol._assessment.risks import RiskAccuracy, risk_accuracy
    from robustpol._assessment.rollout.adherence import adherence
    from robustpol._assessment.rollout.censoring import LEAST_FOLLOWED
    from robustpol._assessment.rollout.impact import Outcomes, look
    from robustpol._assessment.rollout.planning import forecast_columns
    from robustpol._assessment.rollout.schema import Adherence, Effect, Look, PilotPlan, SilentTrial, Uptake
    from robustpol._assessment.rollout.sequential import Arms
    from robustpol._assessment.rollout.sizing import ADHERENCE, POWER, USUAL_CORRELATION, patients_needed
    from robustpol._assessment.schema import (
        SAMPLE_RECORDS,
        Characteristic,
        Diagnostics,
        Evaluation,
        Gate,
        Reference,
        RuleEffect,
        Subgroup,
    )
else:
    __getattr__ = lazy_exports(__name__, __file__)
