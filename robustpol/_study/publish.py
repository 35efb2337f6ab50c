"""The keys of the study file that ask for a mirror of the views in the site's own database."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from robustpol._core import Frozen


def _a_variable(name: str) -> str:
    if not name.isidentifier():
        raise ValueError("this is the name of an environment variable; put the URL itself in that variable")
    return name


def _a_schema(name: str) -> str:
    if not re.fullmatch(r"(?!pg_)\w[\w -]*(?<! )", name) or len(name.encode()) > 63:
        raise ValueError("give a name of at most 63 letters, digits and underscores, which does not begin with pg_")
    return name


class Publish(Frozen):
    url_env: Annotated[str, AfterValidator(_a_variable)]
    # Pydantic has a use of its own for the name schema.
    schema_name: Annotated[str, AfterValidator(_a_schema)] = Field(default="robustpol", alias="schema")
    query_timeout_seconds: float = Field(default=3600, gt=0, le=1e6)
