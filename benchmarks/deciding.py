"""``decide`` through ONNX Runtime, against the same code calling the fitted scikit-learn estimators."""

import os
import time
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial

from benchmarks.bench import Bench, Figure, seconds
from benchmarks.patients import patients
from robustpol import RobustPolicy
from robustpol._policy.training.building import finish
from robustpol._policy.training.learner import train
from robustpol._policy.training.preparing import prepare_history

RECORDS, CASES, FEATURES = 20_000, 1_000_000, 10


def measure(bench: Bench) -> Iterator[Figure]:
    past = patients(max(bench.sized(RECORDS), 1000), FEATURES, seed=0)
    cases = patients(bench.sized(CASES), FEATURES, seed=1).iloc[:, :FEATURES]
    exported = RobustPolicy()
    settings, fitted = exported._settings(), copy(exported)
    draft = train(prepare_history(settings, past.iloc[:, :FEATURES], past["treatment"], past["days"]), settings)
    model = finish(draft)
    exported._adopt(model)
    fitted._adopt(replace(model, graphs=draft.parts))  # type: ignore[arg-type]
    assert (exported.predict(cases[:10_000]).fillna("") == fitted.predict(cases[:10_000]).fillna("")).mean() > 0.999

    before = time.process_time()
    elapsed = seconds(partial(exported.decide, cases))
    cores = (time.process_time() - before) / elapsed
    onnx, sklearn = bench.side_by_side(partial(exported.decide, cases), partial(fitted.decide, cases))
    yield Figure(
        f"`decide`, {len(cases):,} cases, {FEATURES} features, 3 options",
        f"{onnx:.1f} s on {cores:.1f} of {os.cpu_count()} cores; scikit-learn {sklearn:.1f} s: "
        f"**{sklearn / onnx:.1f}×** as fast",
        "faster",
        onnx < sklearn,
    )
