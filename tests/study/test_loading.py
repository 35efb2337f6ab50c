import pytest

from robustpol._core.errors import UsageError
from robustpol._study.loading import load_study
from tests.sites import write_study


def test_defaults_and_paths_relative_to_the_file(tmp_path):
    schedule = {"refresh": "0 2 * * *", "score": "*/15 * * * *", "timezone": "Europe/Stockholm"}
    study = load_study(write_study(tmp_path, schedule=schedule))
    assert (study.alpha, study.seed, study.history.lower_is_better) == (0.2, 0, True)
    assert study.output_folder == tmp_path / "output"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"alfa": 0.1}, "alfa: unknown key. Did you mean 'alpha'"),
        ({"history": {"outcome": None, "outcom": "days"}}, "history.outcom: unknown key. Did you mean 'outcome'"),
        ({"history": {"alpha": 0.1}}, "belongs above the first"),
        ({"lower_is_better": False}, r"belongs under \[history\]"),
        ({"cases": {"zzz": 1}}, "The keys here are source"),
        ({"name": None}, "name: this is required"),
        ({"name": " "}, "name: this must not be empty"),
        ({"alpha": 0.8}, "alpha: .*less than 0.5"),
        ({"method": "magic"}, "method: .*'paper'"),
        ({"history": {"outcome_range": [3, 1]}}, "lowest value first"),
        ({"history": {"lower_is_better": "no"}}, "valid boolean"),
        ({"features": {"numeric": "age"}}, r"list in \[brackets\]"),
        ({"features": {"numeric": [], "categorical": []}}, "at least one column"),
        ({"features": {"numeric": ["age", "Days"]}}, "'Days', 'days' is used twice"),
        ({"features": {"categorical": ["id"]}}, "'id' is used twice"),
        ({"features": {"ranges": {"agee": [0, 1]}}}, "Did you mean 'age'"),
        ({"weights": {"components": 2}}, "do not apply to 'logistic'"),
        ({"weights": {"known": {"a": 1.0}}}, "replace the weight model"),
        ({"weights": {"candidate": None, "known": {"a": 0.5, "b": 0.3}}}, "add up to 0.8"),
        ({"reading": {"encoding": "klingon"}}, "no known encoding"),
        ({"rules": {"only_clear": "yes"}}, "rules.only_clear: .*write true or false"),
        ({"rules": {"only_clear": 1}}, "rules.only_clear: .*write true or false"),
        ({"only_clear": True}, r"belongs under \[rules\]"),
        ({"confidence": 95}, "confidence: .*less than or equal to 0.999"),
        ({"history": {"outcome_kind": "time", "horizon": 30}}, "'time' needs event"),
        ({"history": {"outcome_kind": "time", "event": "died"}}, "horizon"),
        ({"history": {"event": "died"}}, "set that to 'time'"),
        ({"history": {"event_values": ["<30"]}}, "set outcome_kind to 'event' or 'time'"),
        ({"method": "paper", "history": {"outcome_kind": "event"}}, "'paper'.*event"),
        ({"method": "paper", "history": {"worst_when": "died"}}, "'paper'.*worst"),
        ({"history": {"worst_when": "died = = 1"}}, "history.worst_when: "),
        ({"history": {"worst_when": "(SELECT 1 FROM 'a.csv') = 1"}}, "history.worst_when: "),
        ({"other_outcomes": [{"column": "age"}]}, "'age' is used twice"),
        ({"other_outcomes": [{"column": "a"}, {"column": "A"}]}, r"under \[\[other_outcomes\]\] twice"),
        ({"rules": {"only_clear": True}, "method": "paper"}, "method 'paper' does not support only_clear"),
        ({"publish": {"schema": "a"}}, "publish.url_env: this is required"),
        ({"publish": {"url_env": "postgresql://a:b@c/d"}}, "publish.url_env: this is the name of an environment"),
        ({"publish": {"url_env": "A", "schema": "a.b"}}, "publish.schema: give a name"),
        ({"publish": {"url_env": "A", "shema": "a"}}, "publish.shema: unknown key. Did you mean 'schema'"),
        ({"dask": "10.0.0.5"}, "dask: give .local., or a Dask scheduler"),
        ({"schedule": {"refresh": "nightly"}}, "no cron expression"),
        ({"schedule": {"timezone": "Europe/Stokholm"}}, "Did you mean 'Europe/Stockholm'"),
    ],
)
def test_a_wrong_study_names_the_key_and_the_remedy(tmp_path, changes, message):
    with pytest.raises(UsageError, match=message):
        load_study(write_study(tmp_path, **changes))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_by_notepad_loads(tmp_path, encoding):
    file = write_study(tmp_path)
    file.write_bytes(file.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_study(file).name == "clinic"


@pytest.mark.parametrize(("content", "message"), [(b"name = clinic", "not valid TOML.*line 1"), (b"\xe5", "UTF-8")])
def test_an_unreadable_study_is_refused(tmp_path, content, message):
    (tmp_path / "study.toml").write_bytes(content)
    with pytest.raises(UsageError, match=message):
        load_study(tmp_path / "study.toml")


@pytest.mark.parametrize("days", ["*", "L", "1,L", "LW", "lw", "15W", "1-5/2"])
@pytest.mark.parametrize("weekdays", ["*", "5L", "FRIL", "WED", "mon-fri", "5#2", "5#2,3", "5#2,3#1"])
def test_a_schedule_that_passes_is_one_that_prefect_takes(tmp_path, days, weekdays):
    from prefect.client.schemas.schedules import CronSchedule

    cron = f"0 2 {days} * {weekdays}"
    file = write_study(tmp_path, schedule={"refresh": cron})
    try:
        CronSchedule(cron=cron)
    except ValueError:
        with pytest.raises(UsageError, match=r"schedule\.refresh"):
            load_study(file)
    else:
        assert load_study(file).schedule.refresh == cron
