"""The steps of a run and the commands that change a study, free of Prefect.

``deliveries`` takes rows in, ``safety`` decides which advice may be shown, and ``backtest`` replays the history.
"""

from typing import TYPE_CHECKING

from robustpol._core.lazy import lazy_exports

if TYPE_CHECKING:
    from robustpol._pipeline import approval, backups, gating, modelling, monitoring, removal, run, scoring
    from robustpol._pipeline.backtest.hindsight import Delay, guess_unit
    from robustpol._pipeline.backtest.judging import Share
    from robustpol._pipeline.backtest.records import records_to_replay
    from robustpol._pipeline.backtest.replay import Period, overall, replay_periods
    from robustpol._pipeline.backtest.summary import BacktestSummary
    from robustpol._pipeline.deliveries import acceptance, ingestion
    from robustpol._pipeline.deliveries.dry_run import SourceFindings, dry_run
    from robustpol._pipeline.deliveries.ingestion import StagingArea
    from robustpol._pipeline.deliveries.silence import refuse_silence
    from robustpol._pipeline.faults import as_safe_error, shielded
    from robustpol._pipeline.health import find_problems
    from robustpol._pipeline.last_study import last_valid_study, study_for_run
    from robustpol._pipeline.mirroring import is_mirror_owed, try_mirror
    from robustpol._pipeline.modelling import Candidate
    from robustpol._pipeline.notes import keep_notes, public_notes, rows_note
    from robustpol._pipeline.progress import announce, listening
    from robustpol._pipeline.run import CANCELLED, Run, Summary, open_run
    from robustpol._pipeline.safety import suspending
    from robustpol._pipeline.safety.review import reading
    from robustpol._pipeline.safety.withholding import why_advice_is_withheld
    from robustpol._pipeline.scoring import Scored, can_score
    from robustpol._pipeline.training_snapshot import Snapshot, is_still_valid, take_snapshot, unlocked
    from robustpol._pipeline.warming import warm_up
    from robustpol._pipeline.watching import Watcher
else:
    __getattr__ = lazy_exports(__name__, __file__)
