"""A trained study with one patient to erase, and a search for what is left of them."""

import contextlib

import pandas as pd

from tests.samples import clinic
from tests.sites import Site, new_cases
from tests.steps import run_steps

PATIENT, NAME, TOWN = "Zq7-MRN-48151623", "Åsa Quillfeather", "Xyzzy"
# DuckDB also keeps the first eight bytes of a column's extremes.
TRACES = (PATIENT[:8], "Quillfea", TOWN)
PATIENTS = {"history": {"patient": "person"}, "cases": {"patient": "person"}}


def with_people(rows):
    return rows.assign(person="P" + rows.id)


def ward(folder):
    """The patient has two records, one with their name for a decision and a town for a sex, and an open case."""
    site, history, cases = Site(folder), with_people(clinic(400)), with_people(new_cases())
    theirs = history[:2].assign(id=[f"{PATIENT}/1", f"{PATIENT}/2"], person=PATIENT)
    theirs = theirs.assign(treatment=[NAME, "drug"], sex=["F", TOWN])
    site.configure(**PATIENTS)
    site.deliver("history/01.csv", pd.concat([theirs, history[2:]]))
    site.deliver("cases/01.csv", pd.concat([cases[:1].assign(id=f"{PATIENT}/3", person=PATIENT), cases[1:]]))
    run_steps(site)
    return site


def traces(folder):
    """The files that hold any, each with the trace."""
    found = []
    for path in folder.rglob("*"):
        with contextlib.suppress(OSError):
            content = path.read_bytes()
            found += [(str(path.relative_to(folder)), trace) for trace in TRACES if trace.encode() in content]
    return found
