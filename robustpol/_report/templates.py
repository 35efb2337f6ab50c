"""Fills one of this folder's templates, and puts the page in place whole."""

import os
from datetime import datetime
from pathlib import Path

from robustpol._core import create_empty, make_folder, move_into_place


def write_page(template: str, path: Path, **values: object) -> Path:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("robustpol._report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    written = datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z")
    page = environment.get_template(template).render(written=written, **values)
    make_folder(path.parent)
    draft = path.with_name(f".{path.stem}.{os.getpid()}.partial")
    try:
        create_empty(draft)
        draft.write_text(page, encoding="utf-8")
        move_into_place(draft, path)
    finally:
        draft.unlink(missing_ok=True)
    return path
