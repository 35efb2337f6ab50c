import re
import shutil
import tomllib

import pytest

from robustpol._cli.check import run_check
from robustpol._cli.init import Request, draft_study
from robustpol._core.errors import RobustpolError
from robustpol._ingest.proposals.outcome import OutcomeArguments
from robustpol._study.loading import load_study
from robustpol._study.sources import Reading
from tests.samples import RHC, clinic, real_file
from tests.sites import Site, robustpol


def init(file, decision, outcome, folder, **wishes):
    draft_study(
        Request(file, decision, outcome, None, False, folder / "study.toml", Reading(), OutcomeArguments(**wishes))
    )
    return (folder / "study.toml").read_text(encoding="utf-8")


def test_init_check_and_run_take_rhc_to_a_model_with_no_edit_but_the_features(tmp_path, prefect_server):
    shutil.copy(real_file("rhc.csv"), tmp_path)
    drafted = robustpol(
        "init", "rhc.csv", "--decision", "swang1", "--outcome", "t3d30", "--higher-is-better", cwd=tmp_path
    )
    assert "KNOWN BEFORE THE DECISION" in drafted.stdout
    study = tmp_path / "study.toml"
    assert re.search(r'#   "dth30": .*after the decision', study.read_text())
    lines = study.read_text().splitlines()
    study.write_text("\n".join(x for x in lines if not x.startswith('    "') or x.split('"')[1] in RHC.features))

    run_check(study)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["rhc.csv", "study.toml"]
    site = Site(tmp_path)
    site.run()
    assert site.rows("SELECT records, limit_side FROM models WHERE is_live") == [(5735, "lower")]
    assert site.rows("SELECT min(record_id) FROM records") == [("00005",)]


@pytest.mark.parametrize(
    ("name", "decision", "outcome", "record_id"),
    [
        ("NHEFS.csv", "qsmk", "wt82_71", "seqn"),
        ("nhefs.dta", "qsmk", "wt82_71", "seqn"),
        ("ACTG175.txt", "arms", "cd420", "pidnum"),
        ("warfarin.csv", "Gender", "Therapeutic Dose of Warfarin", "PharmGKB Subject ID"),
    ],
)
def test_the_draft_of_a_real_file_passes_check_unedited(tmp_path, capsys, name, decision, outcome, record_id):
    text = init(real_file(name), decision, outcome, tmp_path)
    assert tomllib.loads(text)["history"]["id"] == record_id
    assert name != "ACTG175.txt" or '"treat": gives the decision away' in text
    run_check(tmp_path / "study.toml")
    assert "ready to run" in capsys.readouterr().out


def test_init_sorts_columns_quotes_their_names_and_never_overwrites(tmp_path):
    awkward = 'ward "A"\n# \\é'
    frame = clinic(300).assign(seen="2026-01-01", site=["01", "02", "03"] * 100, **{awkward: [1, 2] * 150})
    frame.loc[:99, "seen"] = "2026-02-01"
    frame.to_csv(tmp_path / "a.csv", sep=";", decimal=",")
    study = tomllib.loads(init(tmp_path / "a.csv", "TREATMENT", "days", tmp_path))
    assert study["features"] == {"numeric": ["age", "weight"], "categorical": ["sex", "site", awkward]}
    assert (study["history"]["source"], study["history"]["decision"]) == ("a.csv", "treatment")
    with pytest.raises(RobustpolError, match="never overwrites"):
        init(tmp_path / "a.csv", "treatment", "days", tmp_path)


@pytest.mark.parametrize(
    ("decision", "outcome", "message"),
    [
        ("treatmnt", "days", "Did you mean 'treatment'"),
        ("weight", "days", "If it is a dose"),
        ("treatment", "id", "not hold numbers"),
    ],
)
def test_init_refuses_columns_that_cannot_do_the_job(tmp_path, decision, outcome, message):
    clinic(300).to_csv(tmp_path / "a.csv")
    with pytest.raises(RobustpolError, match=message):
        init(tmp_path / "a.csv", decision, outcome, tmp_path)
    assert not (tmp_path / "study.toml").exists()


def test_check_shows_how_the_file_was_understood_and_starts_no_prefect(tmp_path):
    site, history = Site.create(tmp_path), clinic(200)
    history = history.assign(sex=history.treatment + "é", weight=history.weight.mask(history.index < 50))
    site.deliver(
        "history/01.csv",
        ("Title\n" + history.to_csv(sep=";", decimal=",") + "0;X;old;1;resté;rest;1\n").encode("cp1252"),
    )
    result = robustpol("check", site.study, PYTHONPROFILEIMPORTTIME="1")
    assert result.returncode == 0
    assert not re.search(r"\|\s+(prefect|sklearn)$", result.stderr, re.MULTILINE)
    assert not site.output.exists()
    shown = " ".join(result.stdout.split())
    for expected in (
        "encoding: windows-1252; separator: semicolon; header row: 2; decimal mark: comma",
        "weight feature numeric 24.9%",
        f"drug {(history.treatment == 'drug').sum()} 0",
        "1 203 age the value is not a number",
        "'sex' all but gives the decision away",
        "Cases 40 rows read",
    ):
        assert expected in shown


def test_check_fails_where_a_run_would_but_still_shows_the_rows(tmp_path, capsys):
    site = Site.create(tmp_path)
    site.configure(features={"ranges": {"age": [0, 60]}})
    with pytest.raises(RobustpolError, match=r"(?s)history/01.csv is refused.*cases/01.csv is refused"):
        run_check(site.study)
    assert "the value is outside 0 to 60" in capsys.readouterr().out


def test_init_and_check_warn_of_an_outcome_with_two_values_and_offer_only_clear(tmp_path, capsys):
    history = clinic(300)
    history.assign(died=(history.days > 8).astype(int).mask(history.index < 5)).to_csv(tmp_path / "a.csv", index=False)
    text = init(tmp_path / "a.csv", "treatment", "died", tmp_path, outcome_kind="number")
    study = tmp_path / "study.toml"
    assert "a limit on it says little" in capsys.readouterr().out
    assert "rules" not in tomllib.loads(text)
    study.write_text(text.replace("# [rules]", "[rules]").replace("# only_clear", "only_clear"))
    run_check(study)
    shown = capsys.readouterr().out
    assert "a limit on it says little" in shown
    assert "A close call gets no recommendation" in shown

    study.unlink()
    init(tmp_path / "a.csv", "treatment", "days", tmp_path)
    run_check(study)
    assert not re.search("says little|close call", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("file", "decision", "outcome", "expected"),
    [
        ("indo_rct.csv", "rx", "outcome", {"outcome_kind": "event", "lower_is_better": True}),
        ("rhc.csv", "swang1", "dth30", {"outcome_kind": "event", "lower_is_better": True}),
        ("colon.csv", "rx", "time", {"outcome_kind": "time", "event": "status", "lower_is_better": False}),
        ("rotterdam.csv", "hormon", "dtime", {"outcome_kind": "time", "event": "death", "lower_is_better": False}),
        ("ACTG175.txt", "arms", "days", {"outcome_kind": "time", "event": "cens", "lower_is_better": False}),
    ],
)
def test_init_drafts_the_kind_of_a_published_outcome(tmp_path, file, decision, outcome, expected):
    study = tomllib.loads(init(real_file(file), decision, outcome, tmp_path))
    assert study["history"].items() >= expected.items()
    assert expected.get("event") not in study["features"]["categorical"]
    load_study(tmp_path / "study.toml")


def test_init_guesses_the_labels_of_an_event_and_says_so(tmp_path, capsys):
    clinic(300).assign(readmitted=["NO", ">30", "<30"] * 100).to_csv(tmp_path / "a.csv", index=False)
    assert tomllib.loads(init(tmp_path / "a.csv", "treatment", "readmitted", tmp_path))["history"]["event_values"] == [
        "<30"
    ]
    assert "Check event_values" in capsys.readouterr().out


def test_init_and_check_ask_about_deaths_until_the_study_names_them(tmp_path, capsys):
    clinic(300).assign(disposition=["Home", "Home", "Expired"] * 100).to_csv(tmp_path / "a.csv", index=False)
    text, study = init(tmp_path / "a.csv", "treatment", "days", tmp_path), tmp_path / "study.toml"
    assert "Can patients die" in capsys.readouterr().out
    run_check(study)
    assert "Can patients die" in capsys.readouterr().out
    study.write_text(text.replace("# worst_when", "worst_when"))
    run_check(study)
    shown = capsys.readouterr().out
    assert "Can patients die" not in shown
    assert "33.3% yes" in shown
