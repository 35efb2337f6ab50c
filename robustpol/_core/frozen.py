"""The base of every settings object and stored description."""

from pydantic import BaseModel, ConfigDict


class Frozen(BaseModel):
    """Immutable, and strict about unknown keys. Errors do not quote the input, which may be patient data."""

    # A run uses few of these classes, so each builds its validator when it is first needed.
    model_config = ConfigDict(
        defer_build=True, frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True
    )
