"""What a change to a setting sets off. Each setting declares it, as in ``Annotated[float, Change.NEW_QUESTION]``."""

from enum import IntEnum

from pydantic import BaseModel


class Change(IntEnum):
    """A new question calls for a new model too, whose figures are then not compared with the live model's."""

    NEW_MODEL = 1
    NEW_QUESTION = 2


def differs(then: BaseModel, now: BaseModel, change: Change) -> bool:
    """Whether two settings objects differ in a field that sets off at least this change."""
    return any(
        getattr(then, name) != getattr(now, name)
        for name, field in type(now).model_fields.items()
        if any(isinstance(mark, Change) and mark >= change for mark in field.metadata)
    )
