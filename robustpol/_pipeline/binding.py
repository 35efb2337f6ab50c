"""Binds the study's rules to the options as the records spell them, and to a model that may be older than they are."""

from collections.abc import Sequence

from robustpol._core import Connection, InputError, PolicySettings, suggestion
from robustpol._ingest import stored_spellings
from robustpol._storage import Binding, landmark
from robustpol._study import Ban, Layout, Study


def settings_for(connection: Connection, study: Study) -> PolicySettings:
    """The study's, with the options in its rules spelled as they are stored, and with its grace period."""
    settings, decision = study.policy_settings, study.history.decision
    if study.history.assigned_at:
        settings = settings.model_copy(update={"grace_days": landmark(connection, Layout.of(study, "history")).days})
    if not (settings.never or settings.max_share or settings.usual):
        return settings
    spellings = stored_spellings(connection, study.reading.case_sensitive)
    return settings.model_copy(
        update={
            "never": {spellings.of(decision, option): rule for option, rule in settings.never.items()},
            "max_share": {spellings.of(decision, option): share for option, share in settings.max_share.items()},
            "usual": settings.usual and spellings.of(decision, settings.usual),
        }
    )


def refuse_unknown_options(connection: Connection, study: Study, options: Sequence[str]) -> None:
    """A rule for a misspelt option would forbid nothing. One that no record has yet may be listed in ``options``."""
    spellings, decision = stored_spellings(connection, study.reading.case_sensitive), study.history.decision
    known = {spellings.key(decision, option) for option in (*options, *(study.history.options or ()))}
    for option in study.rules.never:
        if spellings.key(decision, option) not in known:
            raise InputError(
                f"never under [rules] names '{option}', which no record has as its decision. Spell it as the history "
                f"does, or list it in options under [history].{suggestion(option, options)}"
            )


def bind(connection: Connection, study: Study, bans: tuple[Ban, ...], trained: Sequence[Ban]) -> Binding:
    """The bans, each with its option as stored, and whether it is among those that the model was ``trained`` with."""
    spellings = stored_spellings(connection, study.reading.case_sensitive)
    options = tuple(spellings.of(study.history.decision, ban.option) for ban in bans)
    return Binding(bans, options, tuple(ban not in trained for ban in bans))
