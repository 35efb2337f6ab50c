"""The study file as the last run read it, so that a typing error in it blocks neither a suspension nor a notice."""

from contextlib import suppress
from pathlib import Path

from robustpol._core import UsageError, create_empty, move_into_place
from robustpol._pipeline.webhook import post
from robustpol._storage import OutputPaths
from robustpol._study import Study, likely_output, load_study


def keep_study(study: Study) -> None:
    kept = OutputPaths(study.output_folder).last_study(study.file)
    with suppress(OSError, UsageError):
        content = study.file.read_bytes()
        if not (kept.exists() and kept.read_bytes() == content) and load_study(study.file, content) == study:
            create_empty(unfinished := kept.with_suffix(".partial"))
            unfinished.write_bytes(content)
            move_into_place(unfinished, kept)


def last_valid_study(file: Path) -> Study | None:
    with suppress(OSError, UsageError):
        return load_study(file, OutputPaths(likely_output(file)).last_study(file).read_bytes())
    return None


def study_for_run(file: str, run_id: str) -> Study:
    """The study. If its file is invalid, the last valid one's webhook hears that no new value is being read."""
    try:
        return load_study(file)
    except UsageError as error:
        if last := last_valid_study(Path(file)):
            post(last, run_id, "failure", f"{error}\nUntil it is mended, the advice stands and no delivery is read.")
        raise
