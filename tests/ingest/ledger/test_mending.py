"""A row that did not change supersedes nothing."""

import pandas as pd
import pytest

from tests.samples import clinic

JANUARY = clinic(40)
WAITING = JANUARY.assign(days=JANUARY.days.mask(JANUARY.index < 10))
FEBRUARY = pd.concat([JANUARY[:10], JANUARY[10:15].assign(days=99.0)])
TRUTH = [*JANUARY.days[:10], *[99] * 5, *JANUARY.days[15:]]


def outcomes(desk):
    return [row[-1] for row in desk.records()]


def mended(frame, row=30):
    return frame.assign(age=frame.age.mask(frame.index == row, 33))


@pytest.fixture
def corrected(desk):
    """February brings ten of January's outcomes, and corrects five."""
    desk.read(WAITING, "month-1.csv")
    desk.read(FEBRUARY, "month-2.csv")
    assert outcomes(desk) == TRUTH
    return desk


@pytest.mark.parametrize("name", ["month-1.csv", "month-1-fixed.csv", "month-1 (2).csv", "corrected month-1.csv"])
def test_mending_an_old_file_leaves_later_outcomes_and_corrections(corrected, name):
    corrected.deliver(f"history/{name}", mended(WAITING)[::-1])
    counts = corrected.take_in()
    assert (counts.accepted, counts.waiting, counts.duplicate) == (1, 0, 39)
    assert outcomes(corrected) == TRUTH
    assert corrected.records()[30][1] == 33
    assert "left 15 unchanged rows" in corrected.notes


def test_a_file_that_is_renamed_and_later_mended_is_the_same_file(corrected):
    (corrected.folder / "history/month-1.csv").rename(corrected.folder / "history/old.csv")
    corrected.take_in()
    corrected.read(mended(WAITING), "old.csv")
    assert outcomes(corrected) == TRUTH


def test_a_new_file_can_put_an_earlier_value_back(corrected):
    corrected.read(JANUARY[10:15], "month-3.csv")
    assert outcomes(corrected) == list(JANUARY.days)


def test_the_next_full_extract_puts_right_a_bad_one(desk):
    desk.read(JANUARY, "extract-1.csv")
    desk.read(JANUARY.assign(days=0), "extract-2.csv")
    desk.read(mended(JANUARY), "extract-3.csv")
    assert outcomes(desk) == list(JANUARY.days)


def test_a_mended_row_that_replaces_a_later_one_draws_a_warning(corrected):
    corrected.read(mended(WAITING, row=12), "month-1.csv")
    assert outcomes(corrected)[12] == JANUARY.days[12]
    assert "what later deliveries said is replaced in 1 mended row" in corrected.notes


@pytest.mark.parametrize("name", ["extract.csv", "extract-{}.csv"])
def test_a_growing_full_extract_stores_only_what_is_new(desk, name):
    everyone = clinic(260)
    for day in range(6):
        desk.read(everyone[: 200 + 10 * day].sample(frac=1, random_state=day), name.format(day))
    assert (desk.count("store.records"), desk.count("store.holdings")) == (250, 0)
