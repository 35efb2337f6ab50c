"""Says why advice is being withheld, and what to do, in words that hold no person's reason and no patient's value."""

from collections.abc import Iterator

from robustpol._core import Connection, counted, one
from robustpol._storage import suspensions, verdicts

_OPEN_UNDER_OLD_MODELS = """
    SELECT count(*) FROM store.answers
    WHERE withheld_because IN ('suspended', 'verdict') AND model_version NOT IN (FROM store.live_model)
"""
# The first is quick, and also counts cases that have no advice for another reason.
_IN_DOUBT = "SELECT count(*) FROM store.case_reviews WHERE (veto <> 'excluded' OR is_stale) AND NOT is_decided"
_PENDING = "SELECT count(*) FROM store.answers WHERE withheld_because = 'pending' AND is_decided IS NOT TRUE"


def why_advice_is_withheld(connection: Connection) -> list[str]:
    """The reasons for which advice is withheld, but for its having lapsed or been acted on."""
    found = [
        f"All advice is suspended, by {act.actor} since {act.occurred_at:%Y-%m-%d %H:%M} UTC. The view suspensions "
        "says why, and `robustpol resume` ends it."
        if act.cause == "person"
        else f"{act.reason} {act.action}"
        for act in suspensions.standing(connection, None)
    ]
    found += _of_the_live_model(connection)
    if not found and verdicts.stopped_models(connection) and (cases := one(connection, _OPEN_UNDER_OLD_MODELS)):
        found.append(
            f"The advice of earlier models is withheld for {counted(cases, 'open case')}. Run `robustpol score`."
        )
    if one(connection, _IN_DOUBT) and (cases := one(connection, _PENDING)):
        found.append(f"Advice is pending for {counted(cases, 'case')}. Their sentence in the view advice says why.")
    return found


def _of_the_live_model(connection: Connection) -> Iterator[str]:
    if not (live := one(connection, "FROM store.live_model")):
        yield "No model is live, so no case gets a decision. `robustpol models` says why."
        return
    acts = suspensions.standing(connection, live)
    for act in acts:
        yield f"{act.cause.capitalize()}: {act.reason} The advice of model {live} is suspended. {act.action}"
    is_piloted_out = any(act.cause == "pilot" for act in suspensions.standing(connection, None))
    if not acts and not is_piloted_out and (why := verdicts.why_not_to_use(connection, live)):
        yield f"Advice is withheld, since the verdict on model {live} is “Do not use”. {why}"
