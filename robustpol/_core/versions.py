"""The versions of what a model's numbers depend on."""

from functools import cache
from importlib.metadata import version

# Raised when training changes enough that a study should get a new candidate from an unchanged history.
LEARNER_VERSION = 2

_LIBRARIES = ("robustpol", "numpy", "pandas", "scikit-learn", "skl2onnx", "onnx", "onnxruntime")


@cache
def library_versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES}
