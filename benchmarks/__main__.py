"""Runs the benchmarks, and prints their figures as a Markdown table."""

import argparse
import os
import platform
import tempfile
from importlib.metadata import version
from pathlib import Path

import psutil

from benchmarks import arrival, cluster, deciding, deliveries, forest, joining, limits, mirror, pipeline, release, year
from benchmarks.bench import Bench

BENCHMARKS = {
    "limits": limits.measure,
    "decide": deciding.measure,
    "forest": forest.measure,
    "score": pipeline.measure_scoring,
    "growth": pipeline.measure_growth,
    "beside": deliveries.measure_beside_many,
    "files": deliveries.measure_files,
    "arrival": arrival.measure,
    "variants": pipeline.measure_variants,
    "run": pipeline.measure_training,
    "release": release.measure,
    "million": release.measure_million,
    "idle": pipeline.measure_idling,
    "mirror": mirror.measure,
    "join": joining.measure_files,
    "omop": joining.measure_omop,
    "dask": cluster.measure,
    "year": year.measure,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)}; all by default")
    parser.add_argument(
        "--scale", type=float, default=1.0, help="multiplies the numbers of cases and records, or of days"
    )
    parser.add_argument("--repeats", type=int, default=3, help="times are the median of this many")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - BENCHMARKS.keys():
        parser.error(f"there is no benchmark {', '.join(sorted(unknown))}")

    print(f"{_machine()}\n\n| Work | Measured | Target | Met |\n| --- | --- | --- | --- |", flush=True)
    with (
        tempfile.TemporaryDirectory(prefix="robustpol-bench-") as folder,
        Bench(Path(folder), arguments.scale, arguments.repeats) as bench,
    ):
        for name in arguments.names or BENCHMARKS:
            for figure in BENCHMARKS[name](bench):
                print(figure, flush=True)


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    processor = next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.machine())
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "duckdb", "onnxruntime", "prefect"))
    return (
        f"{os.cpu_count()} cores of {processor}, {psutil.virtual_memory().total / 1e9:.0f} GB, {platform.system()}; "
        f"Python {platform.python_version()}, {libraries}."
    )


if __name__ == "__main__":
    main()
