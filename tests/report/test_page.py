import json
import re
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from robustpol._core.errors import RobustpolError
from tests.conftest import program
from tests.samples import clinic
from tests.sites import Site, new_cases

HOSTILE = "<b onclick=x>"
EXAMPLES = sorted((Path(__file__).parents[2] / "warehouse" / "examples").glob("*.sql"))


@pytest.fixture(scope="module")
def site(tmp_path_factory, prefect_server):
    site = Site.create(tmp_path_factory.mktemp("site"))
    site.configure(
        name="<i>$\\x$ clinic",
        report={"intended_use": "Adults <script>alert(1)</script>", "outcome_name": "$\\bad$ days"},
    )
    history = clinic(1500).replace({"drug": HOSTILE, "rest": "_rest"})
    history.loc[:6, "treatment"], history.loc[::9, "weight"] = "stray-label", None
    site.deliver("history/01.csv", history)
    odd = pd.DataFrame({"id": ["007", "far", "bad"], "age": [61, 200, "old"], "weight": [None, 80, 80], "sex": "F"})
    site.deliver("cases/01.csv", pd.concat([new_cases(200), odd]))
    site.run()
    return site


@pytest.fixture(scope="module")
def text(site):
    html = (site.output / "report.html").read_text(encoding="utf-8")
    return " ".join(re.sub(r"(?s)<style>.*</style>|<[^>]*>", " ", html).split())


def test_it_opens_in_chromium_with_no_error_and_no_request_and_shows_markup_as_text(site):
    errors, requests, url = [], [], (site.output / "report.html").as_uri()
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program("chromium")).new_context(offline=True).new_page()
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", errors.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
        assert page.get_by_role("cell", name=HOSTILE, exact=True).count() >= 2
        assert "Adults <script>alert(1)</script>" in page.inner_text("body")
        assert page.locator("b, i, script, [onclick]").count() == 0
        widths = page.eval_on_selector_all("img", "images => images.map(image => image.naturalWidth)")
        assert len(widths) == 2
        assert all(widths)
    assert errors == []
    assert [request for request in requests if not request.startswith("data:")] == [url]


def test_it_says_plainly_what_was_found(text):
    assert "would improve the worst outcomes" in text
    assert "the policy only says “always &lt;b onclick=x&gt;”" in text
    assert "It claims no regulatory status" in text
    assert "no promise to any one patient" in text


def test_it_holds_no_id_no_rare_label_and_no_exact_count(text):
    assert not re.search(r"[RC]\d{5}|stray-label|\b20[13]\b", text)
    assert "rare option 3 under 15" in text
    assert "No recommendation under 15" in text


def test_the_report_command_writes_it_again_with_the_studys_settings(site):
    (site.output / "report.html").unlink()
    site.study.write_text(site.study.read_text().replace('{"intended_use"', '{"suppress_up_to" = 0, "intended_use"'))
    site.command("report")
    assert "answered 203 of" in (site.output / "report.html").read_text(encoding="utf-8")


def test_explain_gives_the_basis_of_a_decision(site):
    basis = json.loads(site.command("explain", "007", "--format", "json"))
    stored = site.rows(
        "SELECT option, outcome_limit, propensity, is_recommended FROM option_limits WHERE case_id = '007' ORDER BY 1"
    )
    assert [(o["option"], o["outcome_limit"], o["propensity"], o["is_recommended"]) for o in basis["options"]] == stored
    assert basis["options"][0]["effective_records"] > 100
    inputs = [(entry["feature"], entry["value"], entry["is_imputed"]) for entry in basis["inputs"]]
    assert inputs == [("age", 61, False), ("weight", None, True), ("sex", "F", False)]
    assert "of patients given this recommendation, at least 80%" in basis["sentence"]
    assert 0 <= float(re.search(r"limit is ([\d.]+\d|\d)", basis["sentence"])[1]) - basis["outcome_limit"] < 0.01
    assert "imputed as" in site.command("explain", "007")


def test_explain_gives_the_reason_for_an_abstention(site):
    assert "age is far outside the range" in site.command("explain", "far")
    assert "in column age: the value is not a number" in site.command("explain", "bad")
    with pytest.raises(RobustpolError, match="leading zeros"):
        site.command("explain", "7")


# The drug is clearly better here, so tests/flows/test_close_calls.py runs the query for close calls.
@pytest.mark.parametrize("query", [path for path in EXAMPLES if path.stem != "close_calls"], ids=lambda path: path.stem)
def test_the_example_queries_find_something(site, query):
    rows = site.rows(query.read_text().replace("E003001", "007"))
    assert rows
    assert all(value is not None for value in rows[0])
