"""Fills one of this folder's templates, and puts the page in place whole."""

import os
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from robustpol._core import create_empty, make_folder, move_into_place

if TYPE_CHECKING:
    from jinja2 import Environment


@cache
def _environment() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    return Environment(
        loader=PackageLoader("robustpol._report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def write_page(template: str, path: Path, **values: object) -> Path:
    written = datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z")
    page = _environment().get_template(template).render(written=written, **values)
    make_folder(path.parent)
    draft = path.with_name(f".{path.stem}.{os.getpid()}.partial")
    try:
        create_empty(draft)
        draft.write_text(page, encoding="utf-8")
        move_into_place(draft, path)
    finally:
        draft.unlink(missing_ok=True)
    return path
