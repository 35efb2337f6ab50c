"""What several commands take."""

from pathlib import Path
from typing import Annotated

import typer

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.", show_default=False)]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Show Prefect's log.")]
Rescore = Annotated[bool, typer.Option("--rescore", help="Score all cases again, not only new and changed ones.")]
Reason = Annotated[str | None, typer.Option(help="Why, for the audit trail.")]
RequiredReason = Annotated[str, typer.Option(help="Why, for the audit trail.", show_default=False)]
Dask = Annotated[str | None, typer.Option(help="Spread the work: 'local', or a Dask scheduler's address.")]
