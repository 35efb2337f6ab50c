"""Drafts what makes a study like a trial: its time zero, its sites and its usual care."""

import re
from collections.abc import Sequence

import pandas as pd

from robustpol._ingest.proposals.events import OutcomeProposal
from robustpol._ingest.proposals.names import words
from robustpol._ingest.staging.profile import Column
from robustpol._policy import ENOUGH_SITES, FIXED_SHARE, Sites, is_named_like_a_site

# A site has at least so many records on average.
RECORDS_OF_A_SITE = 5

# A date says when an option was given if at most this share of one option's records have it, or of another's lack it.
STRAY_SHARE = 0.05

_USUAL = re.compile(
    r"\b(placebo|pbo|sham|soc|tau|(standard|usual|routine|conventional)( of)? (care|treatment|therapy)|"
    r"treatment as usual)\b|^(\d+ )?(control|ctrl|standard|usual|obs|observation|no treatment)( (arm|group))?$"
)


def usual_option(decision: Column) -> str | None:
    """The one option that is named like placebo, control or standard care, if there is just one."""
    found = [text for text in decision.labels.values() if _USUAL.search(words(text))]
    return found[0] if len(found) == 1 else None


def propose_site(draft: OutcomeProposal, decision: Column, columns: Sequence[Column]) -> None:
    """A few sites that each give several options serve better as a feature alone."""
    draft.remarks["site"] = "a hospital, ward or clinician; the evidence then counts sites"
    known, found = decision.values.notna(), []
    for column in columns:
        if is_named_like_a_site(column.name) and 2 < column.distinct <= known.sum() / RECORDS_OF_A_SITE:
            rows = known & column.values.notna()
            sites, taken = Sites.of(column.values[rows], pd.DataFrame()), pd.factorize(decision.values[rows])[0]
            share = sites.share_of_decisions(taken)
            found.append(
                (share >= FIXED_SHARE, column.distinct >= ENOUGH_SITES, -column.distinct, column.position, column)
            )
    if not found:
        draft.proposed["site"] = "hospital"
        return
    is_fixed, are_enough, *_, column = max(found)
    (draft.keys if is_fixed or (are_enough and not column.missing_share) else draft.proposed)["site"] = column.name
    if is_fixed:
        draft.used[column.name] = "it is the site, and fixes the option"
        draft.notes.append(
            f"The options are fixed by '{column.name}', so the evidence rests on its {column.distinct} sites, however "
            "many patients they have."
        )


def propose_time_zero(draft: OutcomeProposal, decision: Column, columns: Sequence[Column]) -> None:
    """Only a person knows that no option was given late, so that is asked, and never drafted."""
    is_time = "horizon" in draft.keys
    dated = next((column for column in columns if _dates_an_option(column, decision)), None) if is_time else None
    draft.remarks["assigned_at"] = "when the option was really given; blank if it never was"
    draft.remarks["grace_days"] = "how long after decided_at it may still be given"
    if dated and "decided_at" in draft.keys:
        draft.keys["assigned_at"], draft.proposed["grace_days"] = dated.name, 14
        draft.used[dated.name] = "it is assigned_at"
        draft.notes.append(f"'{dated.name}' is taken for when the option was given. Check that, and set grace_days.")
    else:
        draft.proposed["assigned_at_start"] = True
        draft.remarks["assigned_at_start"] = "time zero: every option was fixed when follow-up began"
        if is_time:
            draft.proposed |= {"assigned_at": dated.name if dated else "given_at", "grace_days": 14}
        otherwise = "set assigned_at" if is_time else "start follow-up when it is given"
        draft.notes.append(
            f"Was every option fixed when follow-up began? If so, set assigned_at_start. If not, {otherwise}."
        )
    draft.notes.append(
        "Is there an outcome that no option can affect? Unless the options were drawn by lot, a plain “Use” needs one "
        "as a negative_control, and a stated time zero."
    )


def _dates_an_option(column: Column, decision: Column) -> bool:
    if column.dates is None:
        return False
    shares = column.dates.notna().groupby(decision.values).mean()
    return bool(shares.min() <= STRAY_SHARE and shares.max() >= 1 - STRAY_SHARE)
