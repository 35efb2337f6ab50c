"""Reads a study file, and words what is wrong with it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from robustpol._core import UsageError, suggestion
from robustpol._study.schema import Study


def load_study(path: str | Path, content: bytes | None = None) -> Study:
    """The study in a file, or in the ``content`` that it once had."""
    file = Path(path).absolute()
    try:
        study = Study.model_validate(_read_toml(file, content))
    except ValidationError as error:
        # An unknown key comes first, because it is often why a required one is missing.
        details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        problems = "\n".join(f"  {_describe(detail)}" for detail in details[:6])
        raise UsageError(f"{file.name} is not a valid study:\n{problems}") from None
    study._file = file
    return study


def likely_output(file: Path) -> Path:
    """The output folder of a study whose file may be invalid anywhere but in the line that names it."""
    lines = re.findall(rb"(?m)^[ \t]*output[ \t]*=.*$", file.read_bytes().replace(b"\r", b""))
    output = _read_toml(file, lines[0])["output"] if lines else Study.model_fields["output"].default
    return file.absolute().parent / Path(str(output)).expanduser()


def _read_toml(file: Path, content: bytes | None) -> dict[str, Any]:
    try:
        content = file.read_bytes() if content is None else content
        is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(content.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except OSError as error:
        raise UsageError(
            f"Cannot read the study file {file}: {error.strerror}. Give the path of a study.toml; "
            "`robustpol demo` writes an example."
        ) from None
    except UnicodeError:
        raise UsageError(f"{file.name} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(
            f"{file.name} is not valid TOML: {error}. Text needs quotes, and a Windows path single quotes."
        ) from None


def _describe(detail: ErrorDetails) -> str:
    # People count the entries of a list from 1.
    path = [
        str(part + 1 if isinstance(part, int) and "other_outcomes" in detail["loc"] else part) for part in detail["loc"]
    ]
    key = ".".join(path)
    if detail["type"] == "extra_forbidden":
        return f"{key}: unknown key.{_nearest(path)}"
    if detail["type"] == "missing":
        return f"{key}: this is required; add it."
    message = detail["msg"].removeprefix("Value error, ").replace("valid tuple", "list in [brackets]")
    if detail["type"] == "bool_type":
        message += ": write true or false, without quotes"
    if detail.get("ctx") == {"pattern": r"\S"}:
        message = "this must not be empty"
    return f"{key + ': ' if key else ''}{message}{'' if message.endswith(('.', '?')) else '.'}"


def _nearest(path: list[str]) -> str:
    """The same key in another table, else the nearest key in this one, else all the keys of this one."""
    tables = _tables(Study, ())
    here = tables.get(tuple(part for part in path[:-1] if not part.isdigit()), [])
    for table, keys in sorted(tables.items(), key=lambda entry: len(entry[0])):
        if path[-1] in keys:
            return f" It belongs under [{'.'.join(table)}]." if table else " It belongs above the first [table]."
    return suggestion(path[-1], here) or f" The keys here are {', '.join(here)}."


def _tables(model: type[BaseModel], path: tuple[str, ...]) -> dict[tuple[str, ...], list[str]]:
    tables = {path: [field.alias or name for name, field in model.model_fields.items()]}
    for name, field in model.model_fields.items():
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                tables |= _tables(kind, (*path, name))
    return tables
