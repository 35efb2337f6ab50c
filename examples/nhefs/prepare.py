"""Writes the NHEFS extracts that study.toml reads, from the causaldata package.

The data is the NHANES I Epidemiologic Follow-up Study (National Center for Health Statistics), as prepared
by Hernán and Robins. Every tenth participant is held back from the history, to stand in for a new case.
"""

from pathlib import Path

try:
    from causaldata import nhefs
except ImportError:
    raise SystemExit("This example needs the causaldata package: pip install '.[examples]'") from None

participants = nhefs.load_pandas().data.astype({"seqn": int})
participants["qsmk"] = participants["qsmk"].map({0: "keep smoking", 1: "quit"})
is_case = participants.index % 10 == 0

folder = Path(__file__).parent / "data"
folder.mkdir(exist_ok=True)
participants[~is_case].to_csv(folder / "history.csv", index=False)
participants[is_case].drop(columns=["qsmk", "wt82_71"]).to_csv(folder / "cases.csv", index=False)
print(f"Wrote {(~is_case).sum():,} records and {is_case.sum():,} cases to {folder}")
