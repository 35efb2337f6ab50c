"""Writes a release's fixture: run it with that release installed, as `python write_fixture.py COMMIT.tar.xz`.

The archive holds a small study of simulated patients after one run, every published view as Parquet, and three
saved policies with their answers. It uses the public interface alone, so that any release can run it.
"""

import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

from robustpol import RobustPolicy

STUDY = """name = "fixture"
[history]
source = "data/history/*.csv"
id = "id"
decision = "treatment"
outcome = "days"
[features]
numeric = ["age"]
categorical = ["sex"]
[cases]
source = "data/cases/*.csv"
id = "id"
"""

POLICIES = {
    "paper": {"method": "paper"},
    "grouped": {"group": "sex", "gamma": 1.5, "weights": "boosted"},
    "higher": {"lower_is_better": False, "outcome_range": (0, 60), "weights": "mixture"},
}


def patients(rows, seed, prefix):
    """The drug shortens the stay of the older patients, in whole days."""
    rng = np.random.default_rng(seed)
    age = rng.normal(60, 10, rows).round()
    gets_drug = rng.random(rows) < 1 / (1 + np.exp(-(age - 60) / 20))
    return pd.DataFrame(
        {
            "id": [f"{prefix}{number:04d}" for number in range(rows)],
            "age": age,
            "sex": rng.choice(["F", "M"], rows),
            "treatment": np.where(gets_drug, "drug", "rest"),
            "days": rng.poisson(np.where(gets_drug, 8, age**2 / 400)),
        }
    )


def write(folder):
    history, cases = patients(900, 0, "R"), patients(60, 1, "C")[["id", "age", "sex"]]
    cases.loc[0, "age"] = 200
    for role, frame in (("history", history), ("cases", cases)):
        (folder / "data" / role).mkdir(parents=True)
        frame.to_csv(folder / "data" / role / "01.csv", index=False)
    (folder / "study.toml").write_text(STUDY)
    subprocess.run([sys.executable, "-m", "robustpol", "run", "study.toml"], cwd=folder, check=True)

    (folder / "expected").mkdir()
    with duckdb.connect(folder / "output" / "warehouse.duckdb", read_only=True) as connection:
        for (view,) in connection.execute("SHOW TABLES").fetchall():
            connection.table(view).write_parquet(str(folder / "expected" / f"{view}.parquet"))
    for name, params in POLICIES.items():
        policy = RobustPolicy(**params).fit(history[["age", "sex"]], history.treatment, history.days)
        policy.save(folder / "policies" / name)
        answers = policy.decide(cases).join(policy.option_limits(cases))
        answers.to_csv(folder / "expected" / f"{name}.csv", index=False)


def tidy(member):
    """Leaves out the owner, and the files that a run writes again."""
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    path = Path(member.name)
    return None if path.suffix == ".html" or (path.parent.name == "private" and path.suffix != ".duckdb") else member


if __name__ == "__main__":
    archive = Path(sys.argv[1])
    os.environ["LOGNAME"] = "robustpol"
    with tempfile.TemporaryDirectory() as scratch, tarfile.open(archive, "w:xz") as packed:
        write(Path(scratch))
        packed.add(scratch, archive.name.partition(".")[0], filter=tidy)
