"""The first screen, in Chromium, for each verdict."""

import re

import numpy as np
import pytest

from robustpol._core.errors import RobustpolError
from tests.report.firefox import firefox
from tests.samples import clinic
from tests.sites import Site, eventually

LABELS = {
    "labels": {"days": "stay <u>in</u> hospital", "age": "age on arrival", "fracture": "an old fracture"},
    "units": {"days": "nights", "age": "years"},
    "option_labels": {"DRUG": "<s>the</s> 'new' drug"},
}
CONTROL = [{"column": "fracture", "outcome_kind": "event", "negative_control": True}]


def opened(browser, site, width=1280, height=720):
    page = browser.new_page(viewport={"width": width, "height": height})
    page.goto((site.output / "report.html").as_uri())
    return page


def with_fractures(patients, lean=0.0):
    chance = 0.3 + lean * (patients.treatment == "drug")
    return patients.assign(fracture=np.random.default_rng(2).random(len(patients)) < chance, died=False)


@pytest.fixture(scope="module")
def good(tmp_path_factory, prefect_server):
    site = Site.create(tmp_path_factory.mktemp("good"))
    site.configure(history={"worst_when": "died", "assigned_at_start": True}, report=LABELS, other_outcomes=CONTROL)
    site.deliver("history/01.csv", with_fractures(clinic(3000)))
    site.run()
    return site


def test_the_first_screen_stands_alone(browser, good):
    page = opened(browser, good)
    front = page.locator("#front")
    assert front.bounding_box()["y"] + front.bounding_box()["height"] <= 720
    text = " ".join(front.inner_text().split())
    order = ("Which is best", "✓ Use The", "against past", "Option against", "Who gets what", "Not yet known")
    places = [text.index(words) for words in order]
    assert places == sorted(places)
    assert re.search(r"−[\d.]+ nights in the cut-off for the worst 20% 95% interval −[\d.]+ to −[\d.]+: better", text)
    assert "Close calls, where another option may do as well, are" in text
    for term in ("Only 20% of patients do worse than the cut-off", "has a limit, and 80%", "A negative control is"):
        assert term in page.inner_text("#terms")
    assert "no advised patient's outcome has come back yet" in text
    assert "no alarm" not in page.content()
    past = page.locator("#who tbody td:nth-child(2)").all_inner_texts()
    assert sum(int(share.removesuffix("%")) for share in past if share) == 100


def test_labels_stand_for_columns_and_stay_text(browser, good):
    page = opened(browser, good)
    assert (
        "<s>the</s> 'new' drug or rest? The lower the value of stay <u>in</u> hospital, the better"
        in page.inner_text("#front")
    )
    assert page.locator("s, u").count() == 0
    assert "mean age on arrival (years)" in page.text_content("#baseline")
    assert "an old fracture" in page.text_content("#bias")
    sentence = good.rows("SELECT min(sentence) FROM explanations WHERE sentence LIKE 'Rec%'")[0][0]
    assert re.match(r"Recommended: <s>the</s> 'new' drug; .* limit is [\d.]+ nights,", sentence)


def test_weighting_evens_out_the_baseline_table(browser, good):
    page = opened(browser, good)
    *_, before, after = page.locator("#baseline tr", has_text="age on arrival").locator("td").all_text_contents()
    assert float(before) >= 0.7
    assert float(after) <= 0.1
    assert "So the options can be compared" in page.text_content("#baseline")


def test_a_contents_link_opens_its_section_in_firefox(good, tmp_path):
    is_open = "document.querySelector('#groups table').checkVisibility()"
    with firefox(tmp_path) as tab:
        tab.open((good.output / "report.html").as_uri(), width=390)
        assert tab.evaluate(is_open) is False
        tab.evaluate("""document.querySelector('#contents a[href="#groups"]').click()""")
        eventually(lambda: tab.evaluate(is_open), 20)
        assert tab.evaluate("document.documentElement.scrollWidth") <= 390


def test_detail_folds_away_opens_from_the_contents_and_unfolds_in_print(browser, good):
    page = opened(browser, good)
    folded = page.evaluate("document.body.scrollHeight")
    assert folded < 1800
    page.get_by_role("link", name="Results by group").click()
    assert page.locator("#groups table").is_visible()
    page.emulate_media(media="print")
    assert page.evaluate("document.body.scrollHeight") > 2 * folded
    assert page.evaluate("[...document.querySelectorAll('.part')].every(part => part.checkVisibility())")


def test_a_phone_shows_the_verdict_and_the_gain_and_never_scrolls_sideways(browser, good):
    page = opened(browser, good, 360, 740)
    gain = page.locator("#gain").bounding_box()
    assert gain["y"] + gain["height"] <= 740
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_negative_control_stops_a_model_and_the_verdict_on_its_forerunner(browser, tmp_path, prefect_server):
    site = Site.create(tmp_path)
    site.deliver("history/01.csv", with_fractures(clinic(1500), lean=0.2))
    site.configure(report=LABELS, other_outcomes=CONTROL)
    with pytest.raises(RobustpolError, match="No option can affect 'fracture'"):
        site.run()
    assert re.search(
        r"(?s)Do not use.*is rejected.*“an old fracture”.*gamma of", opened(browser, site).inner_text("#verdict")
    )
    # Rates of 50% and 30% have an odds ratio of 7 to 3, and gamma may shift the odds of both options.
    gamma = pytest.approx((7 / 3) ** 0.5, abs=0.2)
    assert site.rows("SELECT outcome, shows_bias, gamma FROM negative_controls") == [("fracture", True, gamma)]

    site.configure()
    site.run()
    assert "Can patients die" in opened(browser, site).inner_text("#verdict.care")
    site.configure(other_outcomes=CONTROL, alpha=0.25)
    site.run()
    page = opened(browser, site)
    assert "A negative control shows bias in model v3" in page.inner_text("#verdict.stop")

    site.command("promote", "v3", "--force", "--reason", "Reviewed")
    page = opened(browser, site)
    assert "cannot be trusted" in page.inner_text("#gain")
    assert "better" not in page.inner_text("#gain")
    assert "What to do: Add the features" in page.inner_text("#verdict")
    assert re.search(r"alpha\s*0.2\s*0.25", page.text_content("#changes"))


def test_a_study_that_shows_nothing_says_so_and_how_small_a_gain_it_could_miss(browser, tmp_path, prefect_server):
    site, history = Site.create(tmp_path), clinic(800)
    site.deliver("history/01.csv", history.assign(days=np.random.default_rng(0).normal(size=800)))
    site.run()
    page = opened(browser, site)
    assert "no evidence of a gain" in page.inner_text("#verdict.stop")
    assert re.search(r"One under 0\.\d+ could well be missed", page.inner_text("#unknown"))
    assert site.count("models WHERE smallest_detectable_gain > 0 AND equipoise_share > 0.3 AND gamma_gain_gone IS NULL")
