"""Runs the tutorial's own commands on its own study file, and holds the results against what it says."""

import re
import shlex
import shutil
from pathlib import Path

from tests.cli.test_serve import copy_database, serving
from tests.samples import real_file
from tests.sites import Site, robustpol

TUTORIAL = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text(encoding="utf-8")


def test_the_tutorial_does_what_it_says(tmp_path, prefect_server, prefect_home):
    site, printed = Site(tmp_path), []
    for language, block in re.findall(r"(?s)```(\w+)\n(.*?)```", TUTORIAL):
        if language == "toml":
            with site.study.open("a") as study:
                study.write(block)
        for program, *arguments in map(shlex.split, block.splitlines() if language == "sh" else []):
            if program == "curl":
                shutil.copy(real_file(Path(arguments[-1]).name), tmp_path)
            elif arguments[0] == "serve":
                (home := tmp_path / "home").mkdir()
                copy_database(prefect_home, home)
                with serving(site, home, tmp_path / "serve.log"):
                    assert "0 2 * * *" in (tmp_path / "serve.log").read_text()
            else:
                done = robustpol(*arguments, cwd=tmp_path)
                assert done.returncode == 0, done.stderr
                printed.append(done.stdout)

    draft, check, run, query, explanation, backtest, challenged = printed
    assert "an event" in draft
    assert "excluded" in check
    for line in re.findall(r"^\| `(\w+)` \|", TUTORIAL, re.MULTILINE):
        assert re.search(rf"^{line} ", run, re.MULTILINE)
    assert "Use with care" in run
    assert (
        site.count("decisions WHERE decision = 'No RHC'") > 0.95 * site.count("decisions WHERE decision NOT NULL") > 0
    )
    assert "excluded" in query
    assert "Recommended: no catheter; if it is followed, the chance of death within 30 days is about" in explanation
    assert "No period shows the limits to have failed" in backtest
    assert "Model v2 is rejected" in challenged
    assert "Verdict   Do not use" in challenged
    assert site.count("advice WHERE withheld_because = 'suspended'") == site.count("decisions WHERE decision NOT NULL")
