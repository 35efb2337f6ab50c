from hypothesis import given
from hypothesis import strategies as st

from robustpol._report.blocks import Table
from robustpol._report.disclosure import HIDDEN, Disclosure

SHOWN = Disclosure(10)


def readings(count):
    """All the counts that would be shown as this one is."""
    return [other for other in range(max(count - 20, 0), count + 20) if SHOWN.count(other) == SHOWN.count(count)]


@given(st.integers(1, 10), st.lists(st.integers(0, 60), max_size=5))
def test_a_small_count_cannot_be_worked_out_from_the_total_and_the_other_parts(small, others):
    assert SHOWN.count(small) == "under 15"
    lowest, highest = (sum(extreme(readings(other)) for other in others) for extreme in (min, max))
    totals = readings(small + sum(others))
    assert sum(guess + lowest <= max(totals) and guess + highest >= min(totals) for guess in readings(small)) > 1


@given(st.integers(0, 200), st.integers(0, 200))
def test_a_share_says_no_more_than_the_rounded_counts(part, rest):
    for other_part in readings(part):
        for other_whole in readings(part + rest):
            if other_whole >= other_part and SHOWN.is_small(other_whole - other_part) == SHOWN.is_small(rest):
                assert SHOWN.share(other_part, other_whole) == SHOWN.share(part, part + rest)


def test_suppression_can_be_turned_off():
    assert (Disclosure(0).count(3), Disclosure(0).share(3, 12)) == ("3", "25%")


@given(st.lists(st.integers(0, 3000), min_size=1, max_size=8), st.sampled_from([SHOWN, Disclosure(0)]))
def test_shares_never_add_up_to_more_than_all(parts, shown):
    shares = shown.shares(parts)
    figures = [int(share.removesuffix("%")) for share in shares if share[0].isdigit()]
    assert sum(figures) == 100 if len(figures) == len(parts) else sum(figures) <= 100
    for part, share in zip(parts, shares, strict=True):
        assert not (shown.is_small(part) and share[0].isdigit())


def test_a_share_that_could_be_nearly_anything_is_not_given():
    assert [SHOWN.share(3, whole) for whole in (20, 60, 100)] == [HIDDEN, HIDDEN, "under 15%"]
    assert [SHOWN.portion(3, whole) for whole in (20, 100)] == ["some", "under 15%"]
    assert [SHOWN.share(35, 53), SHOWN.share(70, 106)] == [HIDDEN, "64%"]


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 40)), min_size=1, max_size=20))
def test_merged_bins_keep_every_record_and_none_is_small(bins):
    counts = list(zip(*bins, strict=True))
    runs = SHOWN.merged(*counts)
    assert bool(runs) == (not any(SHOWN.is_small(sum(own)) for own in counts))
    assert not any(SHOWN.is_small(sum(own[run])) for own in counts for run in runs)
    assert [k for run in runs for k in range(len(bins))[run]] == (list(range(len(bins))) if runs else [])


def test_a_table_loses_the_rows_and_columns_that_tell_nothing():
    rows = [["young", "12%", "none"], ["old", HIDDEN, "none"], ["frail", "9%", ""]]
    expected = Table(["Group", "Share"], [["young", "12%"], ["frail", "9%"]])
    assert Table(["Group", "Share", "Change"], rows).informative() == expected
