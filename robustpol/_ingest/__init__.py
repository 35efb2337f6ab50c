"""From a source to stored rows.

``sources`` finds the files, ``formats`` reads their cells and ``joins`` runs a query over them. ``staging`` types the
cells, ``validation`` refuses bad rows, and ``ledger`` stores the rest. ``proposals`` is what ``init`` guesses.
"""

from typing import TYPE_CHECKING

from robustpol._core.lazy import lazy_exports

if TYPE_CHECKING:
    from robustpol._ingest.formats.database import Digest, open_query
    from robustpol._ingest.formats.readers import open_table
    from robustpol._ingest.formats.remarks import Remarks
    from robustpol._ingest.formats.small_files import SmallFile, as_one_table, read_small
    from robustpol._ingest.formats.table import BATCH_ROWS, Table, first_rows
    from robustpol._ingest.joins.running import run_query, workspace
    from robustpol._ingest.joins.tables import Tables
    from robustpol._ingest.ledger import erasure, retraction, snapshots
    from robustpol._ingest.ledger.amendments import (
        Cause,
        Effect,
        last_history_change,
        last_retraction,
        next_delivery_id,
        record_amendment,
        taken_out_since,
    )
    from robustpol._ingest.ledger.arrivals import Arrival, Bundle, adopt_times, identify
    from robustpol._ingest.ledger.bundles import store_bundle
    from robustpol._ingest.ledger.deliveries import (
        RowCounts,
        Stored,
        make_incoming,
        store_delivery,
        store_spellings,
        stored_spellings,
    )
    from robustpol._ingest.ledger.delivery_log import DeliveryLog, remember_names
    from robustpol._ingest.ledger.entry_tables import ENTRY_TABLES, stored_columns
    from robustpol._ingest.ledger.erased import is_erased_in_source
    from robustpol._ingest.ledger.erasure import Erasure, Meaning
    from robustpol._ingest.ledger.reconciling import reconcile
    from robustpol._ingest.ledger.retraction import Retraction
    from robustpol._ingest.proposals.dates import decision_date, decision_days, predicts_decision, shifted_notes
    from robustpol._ingest.proposals.design import propose_site, propose_time_zero, usual_option
    from robustpol._ingest.proposals.events import OutcomeArguments, OutcomeProposal
    from robustpol._ingest.proposals.features import Features, propose_features
    from robustpol._ingest.proposals.outcome import propose_outcome
    from robustpol._ingest.proposals.people import find_id, find_patient
    from robustpol._ingest.sources.digests import content_hashes
    from robustpol._ingest.sources.discovery import SourceFile, find_files, passed_over
    from robustpol._ingest.sources.ordering import in_order_of_arrival
    from robustpol._ingest.sources.settling import Stamp, has_settled, is_unfinished, seconds_to_settle, stamp
    from robustpol._ingest.staging.cells import missing_codes
    from robustpol._ingest.staging.doubts import Baseline, samples_of
    from robustpol._ingest.staging.options import option_doubts
    from robustpol._ingest.staging.overview import inputs, overview
    from robustpol._ingest.staging.profile import Column, profile, profile_table
    from robustpol._ingest.staging.redcap import form_slots
    from robustpol._ingest.staging.stage import Staged, stage
    from robustpol._ingest.validation import refusal, validating
    from robustpol._ingest.validation.contents import constant_feature_warnings, option_warnings, split_id_warnings
    from robustpol._ingest.validation.endings import refuse_reversed_endings, unexplained_endings
    from robustpol._ingest.validation.gaps import missing_outcome_warnings, refuse_lopsided_times, refuse_yes_or_blank
    from robustpol._ingest.validation.refusal import missing_counts
    from robustpol._ingest.validation.results import Result
    from robustpol._ingest.validation.validating import Validated, validate
else:
    __getattr__ = lazy_exports(__name__, __file__)
