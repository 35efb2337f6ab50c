"""The version of robustpol, and of all else that a model's numbers depend on."""

from functools import cache

VERSION = "0.3.0"

# Raised when training changes enough that a study should get a new candidate from an unchanged history.
LEARNER_VERSION = 3

_LIBRARIES = ("numpy", "pandas", "scikit-learn", "skl2onnx", "onnx", "onnxruntime")


@cache
def library_versions() -> dict[str, str]:
    from importlib.metadata import version

    return {"robustpol": VERSION} | {name: version(name) for name in _LIBRARIES}
