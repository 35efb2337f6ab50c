from benchmarks import limits
from benchmarks.bench import Bench


def test_the_limit_benchmarks_run_and_their_interval_halving_agrees_with_the_closed_form(tmp_path):
    figures = list(limits.measure(Bench(tmp_path, scale=0.0001, repeats=1)))
    assert [bool(figure.target) for figure in figures] == [True, True, False, True, True]
