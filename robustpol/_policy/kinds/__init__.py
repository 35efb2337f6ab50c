"""The kinds of outcome. Each is one file, with all that sets it apart. ``kind.py`` lists what that is."""

from typing import TYPE_CHECKING

from robustpol._policy.kinds.event import Event
from robustpol._policy.kinds.kind import Kind
from robustpol._policy.kinds.number import Number
from robustpol._policy.kinds.ordinal import Ordinal
from robustpol._policy.kinds.time import Time

if TYPE_CHECKING:
    from robustpol._core import OutcomeSettings

KINDS: dict[str, type[Kind]] = {"number": Number, "event": Event, "time": Time}


def kind_of(settings: "OutcomeSettings") -> Kind:
    return Ordinal(settings) if settings.outcome_order else KINDS[settings.outcome_kind](settings)
