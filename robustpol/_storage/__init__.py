"""The warehouse's tables and the model registry.

``files`` has its one writer and the copy that readers open, and ``mirror`` the copy in a site's own database.
``erasing`` takes people out for good, and ``recovery`` goes back to a backup without undoing that.
"""

from typing import TYPE_CHECKING

from robustpol._core.lazy import lazy_exports

if TYPE_CHECKING:
    from robustpol._storage import looks, registry, reviews, suspensions, verdicts
    from robustpol._storage.actors import pipeline_actor
    from robustpol._storage.counts import Count, counts_of_run, current_counts, with_status
    from robustpol._storage.decisions import DriftBins, Held
    from robustpol._storage.erasing.digests import ERASED, Subject, erased_among, is_erased
    from robustpol._storage.erasing.rows import People, encounters_of, forget, stored_ids, without
    from robustpol._storage.files import requests
    from robustpol._storage.files.failures import clear_mark, mark_failed, marked_flows
    from robustpol._storage.files.lock import holding, is_held
    from robustpol._storage.files.memory import DEFAULT_THREADS, Memory
    from robustpol._storage.files.paths import OutputPaths
    from robustpol._storage.files.warehouse import (
        IDLE_PUBLISHING_SECONDS,
        LARGE_WAREHOUSE_BYTES,
        PUBLISHING_WAIT_SECONDS,
        Warehouse,
        amend_published,
        barring_refreshes,
        locked,
        open_copy,
        open_published,
        open_warehouse,
        scratch_warehouse,
    )
    from robustpol._storage.fingerprints import MIRROR_FLOW, failing_flows, progress, state, wording
    from robustpol._storage.follow_up import ripeness
    from robustpol._storage.frames import Rows, arrived_since, outcome_columns, read_history, read_rows, record_columns
    from robustpol._storage.landmarks import DELAY, Landmark, landmark
    from robustpol._storage.layouts import (
        add_layout,
        current_layout,
        ending_codes,
        find_layout,
        history_layout,
        load_layout,
        load_layouts,
        packed,
        unpacked_features,
        unpacked_others,
    )
    from robustpol._storage.lots import draw_lots, merge_lots
    from robustpol._storage.mirror import watermark
    from robustpol._storage.mirror.copying import copy_views, try_target
    from robustpol._storage.mirror.recalling import recall
    from robustpol._storage.monitoring import capacity_warnings, drift_warning
    from robustpol._storage.notices import mark_sent, queue_notice, unsent_notices
    from robustpol._storage.pending import Pending
    from robustpol._storage.recovery.archive import unpack, write_archive
    from robustpol._storage.recovery.catching_up import record_restore
    from robustpol._storage.recovery.journal import (
        Journal,
        OlderError,
        keep_journal,
        origin,
        read_journal,
        write_journal,
    )
    from robustpol._storage.recovery.sequel import Sequel, doubt_advice, last_scoring
    from robustpol._storage.recovery.swapping import swap_in
    from robustpol._storage.registry import Entry, current_user
    from robustpol._storage.reviews import conditions, find_cases_to_answer_again, last_basis, withdrawals
    from robustpol._storage.rulings import Binding
    from robustpol._storage.runs import finish_run, mark_training, start_run
    from robustpol._storage.stages import current_stage, record_stage
    from robustpol._storage.suspensions import BY_A_PERSON, Act, Cause, reviewed_until, standing
    from robustpol._storage.windows import window_note
else:
    __getattr__ = lazy_exports(__name__, __file__)
