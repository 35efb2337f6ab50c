"""What every other package builds on: errors, labels, array types and size limits.

``settings`` has what a study or a caller may set, and ``system`` the machine: files, cores and databases.
"""

from typing import TYPE_CHECKING

from robustpol._core.lazy import lazy_exports

if TYPE_CHECKING:
    from robustpol._core.arrays import Floats, Hashes, Ints, Mask, side_by_side
    from robustpol._core.errors import (
        InputError,
        LockedError,
        ModelError,
        PassingError,
        RefusalError,
        RobustpolError,
        UsageError,
    )
    from robustpol._core.frozen import Frozen
    from robustpol._core.labels import header_key, label_key, label_order, label_text
    from robustpol._core.messages import counted, listing, marked, suggestion
    from robustpol._core.settings.changes import Change, differs
    from robustpol._core.settings.gates import GateSettings
    from robustpol._core.settings.kinds import TRAITS, OutcomeKind
    from robustpol._core.settings.outcomes import (
        Amount,
        Horizon,
        OtherOutcome,
        OutcomeSettings,
        check_horizon,
        check_order,
        check_rate,
    )
    from robustpol._core.settings.policy import (
        DEFAULT_MIN_OPTION_RECORDS,
        PROPENSITY_SUM_TOLERANCE,
        Alpha,
        CalibrationMethod,
        Confidence,
        Gamma,
        Method,
        MinOptionRecords,
        PolicySettings,
        Range,
        Seed,
        WindowDays,
        check_method,
        check_outcome,
        check_paper,
        check_range,
    )
    from robustpol._core.settings.weights import WeightSettings
    from robustpol._core.sizes import (
        FIRST_YEAR,
        LAST_YEAR,
        MAX_ARCHIVE_MEMBERS,
        MAX_CATEGORIES,
        MAX_COLUMNS,
        MAX_FEATURES,
        MAX_FILE_BYTES,
        MAX_GROUPS,
        MAX_LINE_CHARACTERS,
        MAX_PACKING,
        MAX_ROWS,
        ROWS_TO_QUOTE,
        SMALL_UNPACKED_BYTES,
        too_many_categories,
        too_many_options,
    )
    from robustpol._core.system import databases
    from robustpol._core.system.extras import import_extra
    from robustpol._core.system.files import FILE_MODE, create_empty, make_folder, move_into_place
    from robustpol._core.system.spreading import Piece, Result, cores, in_order, on_one_core, spread, spreading_over
    from robustpol._core.system.sql import Connection, connect, identifier, insert, literal, one, statement, transaction
    from robustpol._core.system.telemetry import turn_off_telemetry
    from robustpol._core.versions import LEARNER_VERSION, VERSION, library_versions
else:
    __getattr__ = lazy_exports(__name__, __file__)
