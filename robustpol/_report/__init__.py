"""What people read: the report with its verdict, the sentence for each case, and the figures in ``plots``."""

from typing import TYPE_CHECKING

from robustpol._core.lazy import lazy_exports

if TYPE_CHECKING:
    from robustpol._report.activity import Activity
    from robustpol._report.blocks import Picture, Table
    from robustpol._report.cautions import ON_CAPACITY, ON_DRIFT, ON_UNEVEN_ARMS, action_for
    from robustpol._report.close_calls import CloseCalls, close_call_table
    from robustpol._report.comparisons import Comparisons
    from robustpol._report.disclosure import HIDDEN, Disclosure
    from robustpol._report.evidence import Evidence, other_result
    from robustpol._report.explanation import Explanation, OptionBasis, explain
    from robustpol._report.findings import pilot_finding, pilot_warnings
    from robustpol._report.lineage import Lineage
    from robustpol._report.model_card import ModelCard
    from robustpol._report.page import card_of, current_card, refresh_report, write_report
    from robustpol._report.plots.common import COLOURS, GREY, as_percent, draw_lines, draw_tails, panels, share_above
    from robustpol._report.rollout import Stages
    from robustpol._report.sentences import create_advice_views
    from robustpol._report.templates import write_page
    from robustpol._report.verdict import Verdict
    from robustpol._report.voice import Voice
else:
    __getattr__ = lazy_exports(__name__, __file__)
