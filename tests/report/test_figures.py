"""A figure that appears twice has one value, or labels that tell the two apart."""

import json
import math
import re
from contextlib import redirect_stdout
from io import StringIO

import numpy as np
import pytest

from robustpol import RobustPolicy
from robustpol._cli.summary import print_summary
from robustpol._study import load_study
from tests.samples import clinic
from tests.sites import Site

KINDS = {
    "number": {},
    "event": {"outcome": "is_long", "outcome_kind": "event"},
    "time": {"outcome_kind": "time", "event": "has_left", "horizon": 12},
}
FIGURE = r"[−+]?\d[\d,.]*"


def patients(rows, seed, prefix):
    """The drug helps the heavy and harms the light."""
    table, rng = clinic(rows, seed, prefix), np.random.default_rng([seed, 1])
    effect = (table.treatment == "drug") * ((76 - table.weight) / 4)
    days = rng.normal(4 + table.age / 10 + effect, 2).clip(0.1).round(2)
    return table.assign(days=days, is_long=days > 10, has_left=rng.random(rows) < 0.95, weight=table.weight.round())


@pytest.fixture(scope="module", params=KINDS)
def site(request, tmp_path_factory, prefect_server):
    """Two models have answered cases, and those of the first have come back. The history is split."""
    site, outcomes = Site(tmp_path_factory.mktemp(request.param)), ["treatment", "days", "is_long", "has_left"]
    site.configure(history=KINDS[request.param], calibration="split", report={"suppress_up_to": 0})
    site.deliver("history/01.csv", patients(1500, 0, "R"))
    site.deliver("cases/01.csv", patients(300, 1, "C").drop(columns=outcomes))
    site.run()
    site.deliver("history/02.csv", patients(300, 1, "C"))
    site.deliver("cases/02.csv", patients(201, 2, "D").drop(columns=outcomes))
    summary = site.run()
    with redirect_stdout(StringIO()) as printed:
        print_summary(load_study(site.study), summary)
    site.kind, site.printed, site.in_prefect = request.param, printed.getvalue(), site.prefect_summary(summary.run_id)
    return site


@pytest.fixture
def page(browser, site):
    page = browser.new_page(viewport={"width": 1280, "height": 720})
    page.goto((site.output / "report.html").as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    return page


def rows(page, section, header=""):
    table = page.locator(f"{section} table", has_text=header).first
    found = table.evaluate("table => [...table.tBodies[0].rows].map(row => [...row.cells].map(cell => cell.innerText))")
    return {cells[0]: cells[1:] for cells in found}


def figures(text):
    return [float(own.replace("−", "-").replace(",", "")) for own in re.findall(FIGURE, text.replace("95%", ""))]


def assert_shows(text, estimate, low, high):
    """An estimate is rounded to its interval, and that outwards."""
    shown, step = figures(text), (high - low) / 10
    assert shown[0] == pytest.approx(estimate, abs=step / 2)
    assert low - step <= shown[1] <= low + 1e-9 <= high <= shown[2] + 1e-9 <= high + step + 1e-9


def test_option_against_option(site, page):
    ((options, (change, *needed)),) = rows(page, "#options").items()
    query = "SELECT * EXCLUDE (model_version) FROM comparisons WHERE model_version = 'v2'"
    stored = site.frame(query)
    assert stored.to_dict() == RobustPolicy.load(site.output / "models" / "v2").comparisons_.to_dict()
    own = stored.set_index(["option", "versus"]).loc[tuple(options.split(" against "))]
    assert_shows(change, *own.iloc[1:] * (100 if site.kind == "event" else 1))
    assert f"{options}: {change}" in site.printed
    assert f"{options} {change}" in site.in_prefect
    assert [figures(cell)[0] for cell in needed] == [math.ceil(1 / abs(own.difference))] * (site.kind == "event")


def test_the_gain(site, page):
    policies = rows(page, "#evidence", "Policy")
    *_, average, change = policies["These recommendations"]
    query = "SELECT mean_difference, mean_difference_low, mean_difference_high FROM evaluation"
    stored = np.array(site.rows(f"{query} WHERE model_version = 'v2' AND policy = 'learned'")[0])
    assert_shows(change, *stored * (100 if site.kind == "event" else 1))
    assert figures(page.locator("#gain p:has(.figure)").last.inner_text())[-2:] == figures(change)[1:]
    assert " ".join(policies["These recommendations"]) in site.in_prefect
    in_words = change.replace("(", "(95% interval ")
    assert in_words in site.printed
    assert f"{average}, a difference of {in_words}" in page.inner_text("#evidence")
    assert figures(rows(page, "#changes", "What")["Records used"][1]) == [1800]
    best, p_value = site.rows("SELECT best_single_option, tailoring_p_value FROM models WHERE is_live")[0]
    assert p_value < 0.05
    assert f"Tailoring adds to the best single option, {best}" in page.inner_text("#evidence")


def test_the_records_by_option(site, page):
    stored = dict(site.rows("SELECT option, records FROM model_options WHERE model_version = 'v2'"))
    assert {option: figures(cells[0])[0] for option, cells in rows(page, "#records", "Records used").items()} == stored
    for option, records in stored.items():
        assert figures(rows(page, "#who")[option][0]) == [pytest.approx(100 * records / 1800, abs=1)]
    means = site.rows("SELECT avg(age) FROM records GROUP BY decision ORDER BY decision")
    cells = rows(page, "#baseline")["mean age"]
    assert [figures(cell)[0] for cell in cells[:2]] == [pytest.approx(mean, abs=0.051) for (mean,) in means]
    largest = max(own[-1] for own in rows(page, "#baseline").values())
    assert f"weighting leaves is {largest} SD" in page.inner_text("#baseline")


def test_the_advice_in_use_is_this_models_alone(site, page):
    assert "Model v2 has answered 201 of the current cases, as below. Other models answered 300." in page.inner_text(
        "#monitoring"
    )
    ((close,),) = site.rows("SELECT avg((evidence = 'close_call')::INT) FROM decisions WHERE model_version = 'v2'")
    past, new = rows(page, "#policy", "Close calls")["All the advice"]
    assert new == f"{close:.0%}"
    assert f"are {past} of the advice for past patients, and {new} for new ones" in page.inner_text("#calls")
    assert f"close calls ({new})" in site.printed
    assert f"All the advice {past} {new}" in site.in_prefect
    for option, (count, share, limit) in rows(page, "#monitoring", "Median limit").items():
        if not option.startswith("No recommendation"):
            assert site.count(f"decisions WHERE model_version = 'v2' AND decision = '{option}'") == int(count)
            assert f"{option} {count} {share} {limit}" in site.in_prefect
            assert re.search(rf"{option} +{count} +{re.escape(limit)}", site.printed)


def test_a_cases_limit(site):
    query = "SELECT case_id, option, outcome_limit, sentence FROM advice WHERE outcome_limit < 12 ORDER BY 1"
    case, option, limit, sentence = site.rows(query)[0]
    assert json.loads(site.command("explain", case, "--format", "json"))["sentence"] == sentence
    (row,) = (line for line in site.command("explain", case).splitlines() if line.rstrip().endswith("recommended"))
    said = re.search(rf"(?:limit is|at most) ({FIGURE})", sentence)[1].rstrip(",")
    assert row.startswith(option)
    assert figures(said) == [figures(row)[site.kind != "number"]]
    assert 0 <= figures(said)[0] / (100 if site.kind == "event" else 1) - limit + 1e-9 < 0.1


def test_the_accuracy_of_the_risks(site, page):
    query = "SELECT max(auc), sum(records) FROM risk_calibration WHERE model_version IS DISTINCT FROM 'v1'"
    stored = site.rows(f"{query} GROUP BY patients ORDER BY patients")
    if site.kind == "number":
        assert (stored, page.locator("#risks").count()) == ([], 0)
        return
    assert len(stored) == 2
    for (auc, records), (count, risk, share, shown) in zip(stored, rows(page, "#risks").values(), strict=True):
        assert (figures(count), figures(shown)[0]) == ([records], round(auc, 2))
        assert 0.65 < auc < 0.97
        assert figures(risk)[0] == pytest.approx(figures(share)[0], abs=10)
    assert page.get_by_alt_text("still without an event").count() == (site.kind == "time")


def test_on_a_phone_nothing_runs_off_the_edge_and_a_figures_labels_can_be_read(page):
    page.set_viewport_size({"width": 390, "height": 844})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    edges = page.eval_on_selector_all("td, img", "all => all.map(own => own.getBoundingClientRect().right)")
    assert 300 < max(edges) <= 390
    assert (
        page.eval_on_selector_all("td", "all => all.filter(own => own.scrollWidth > own.clientWidth + 1).length") == 0
    )
    # The smallest labels are 9 points high, at 170 dots an inch.
    heights = page.eval_on_selector_all("img", "all => all.map(own => 9 / 72 * 170 * own.width / own.naturalWidth)")
    assert min(heights) >= 10
