"""The reference pages agree with the code. Run this file as a script to write docs/commands.md again."""

import inspect
import re
from pathlib import Path
from typing import Literal, get_args, get_origin

import numpy as np
import pytest
import typer
from pydantic import BaseModel

import robustpol
from robustpol._cli import app
from robustpol._report import create_advice_views
from robustpol._storage.mirror.views import find_views
from robustpol._study import Report, Study

DOCS = Path(__file__).parents[1] / "docs"

COMMANDS_HEADING = """\
# Commands

<!-- Generated from the commands' own help by: .venv/bin/python tests/test_reference.py -->

`robustpol --version` prints the version, and `robustpol COMMAND --help` prints what this page says of a command. Each
section starts with the shortest form of its command, in which `STUDY` is the path of [a study file](study.md).
"""


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def quoted(text):
    """The words that stand in backticks."""
    return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))


def spelled(parameter):
    """An argument or a flag as it is typed."""
    if parameter.param_type_name == "argument":
        return parameter.metavar or parameter.name.upper()
    return ", ".join(parameter.opts) + ("" if parameter.is_flag else f" {parameter.opts[0][2:].upper()}")


def meaning(parameter):
    """Its help, and then its choices, its range and its default."""
    sentences = [parameter.help]
    if get_origin(annotation := parameter.type_descriptor.annotation) is Literal:
        sentences.append(f"One of {', '.join(f'`{choice}`' for choice in get_args(annotation))}.")
    if (least := parameter.min) is not None:
        sentences.append(f"At least {least}." if parameter.max is None else f"From {least} to {parameter.max}.")
    if parameter.default is not None and parameter.default is not False:
        sentences.append(f"Default `{parameter.default}`.")
    return " ".join(sentences)


def commands_page():
    sections = [COMMANDS_HEADING]
    for name, command in typer.main.get_command(app).commands.items():
        shown = [own for own in command.params if own.required or own.param_type_name == "argument"]
        usage = " ".join(["robustpol", name, *map(spelled, shown)])
        sections.append(f"## {name}\n\n`{usage}`: {' '.join(command.help.split())}\n")
        if rows := [f"| `{spelled(own)}` | {meaning(own)} |\n" for own in command.params if spelled(own) != "STUDY"]:
            sections.append("| Argument or flag | Meaning |\n| --- | --- |\n" + "".join(rows))
    return "\n".join(sections)


def test_the_page_of_commands_is_current():
    assert page("commands.md") == commands_page(), "Write it again with: .venv/bin/python tests/test_reference.py"


def test_the_page_of_commands_names_the_programs_own_flags():
    assert all(flag in COMMANDS_HEADING for own in typer.main.get_command(app).params for flag in own.opts)


def public_functions():
    """By name. A class stands for its constructor, and its methods follow."""
    from robustpol import flows

    found = {name: getattr(flows, name).fn for name in flows.__all__}
    for name in robustpol.__all__:
        found[name] = public = getattr(robustpol, name)
        if inspect.isclass(public):
            found |= {name: own for name, own in inspect.getmembers(public, inspect.isroutine) if name[0] != "_"}
    return found


def test_the_python_page_gives_every_function_with_its_parameters():
    listed = {
        name: set(re.findall(r"(?:^|, )\**(\w+)", parameters))
        for name, parameters in re.findall(r"^\| `(?:[\w.]+\.)?(\w+)\((.*?)\)` \|", page("python.md"), re.MULTILINE)
    }
    section = page("python.md").partition("### Parameters")[2].partition("\n#")[0]
    listed["RobustPolicy"] = set(re.findall(r"^\| `(\w+)`", section, re.MULTILINE))
    assert listed == {name: {*inspect.signature(own).parameters} - {"self"} for name, own in public_functions().items()}


def test_the_python_page_names_every_fitted_attribute_and_the_version():
    rng = np.random.default_rng(0)
    policy = robustpol.RobustPolicy(weights="shares")
    policy.fit(rng.normal(size=(200, 1)), rng.integers(2, size=200), rng.normal(size=200))
    fitted = {name for name in dir(policy) if name.endswith("_") and not name.startswith("_")}
    assert set(re.findall(r"^\| `(\w+_)` \|", page("python.md"), re.MULTILINE)) == fitted
    assert "`robustpol.__version__`" in page("python.md")


def listed_columns(cell):
    """The names in a list of columns, which may be followed by a sentence."""
    return set(cell.partition(". ")[0].split(", "))


def test_the_sql_page_lists_exactly_the_views_and_their_columns(desk):
    tables = re.findall(r"^\| View \| One row is \| Columns \|\n(.*?)\n\n", page("sql.md"), re.MULTILINE | re.DOTALL)
    rows = re.findall(r"^\| `(\w+)` \| .* \| (.*) \|$", "\n".join(tables), re.MULTILINE)
    create_advice_views(desk.warehouse.connection, Report())
    views = find_views(desk.warehouse.connection)
    assert {view: listed_columns(cell) for view, cell in rows} == {
        view.name: {column.name for column in view.columns} for view in views
    }


def keys_of(annotation):
    """The keys of a table of the study file, which may be optional or repeated. A plain value has none."""
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        return {field.alias or name for name, field in annotation.model_fields.items()}
    return {key for inner in get_args(annotation) for key in keys_of(inner)}


@pytest.mark.parametrize("name", Study.model_fields)
def test_the_study_page_names_every_key_in_the_section_of_its_table(name):
    keys = keys_of(Study.model_fields[name].annotation)
    section = [own for own in page("study.md").split("\n## ") if not keys or re.search(rf"`\[+{name}\]+`", own)]
    rows = re.findall(r"^\|.*", "\n".join(section), re.MULTILINE)
    assert not (keys or {name}) - quoted("\n".join(rows)), "Give these a row in docs/study.md"


if __name__ == "__main__":
    (DOCS / "commands.md").write_text(commands_page(), encoding="utf-8")
