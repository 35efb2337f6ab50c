"""Loads ahead the libraries that a scoring run loads only once it has work."""

from importlib import import_module

from robustpol._study import Study

_MODULES = (
    "onnxruntime",
    "jinja2",
    "robustpol._pipeline.batches",
    "robustpol._pipeline.deliveries.bundling",
    "robustpol._ingest.formats.readers",
    "robustpol._policy.saving.folder",
)


def warm_up(study: Study) -> None:
    for name in (*_MODULES, *["robustpol._storage.mirror.copying"] * bool(study.publish)):
        import_module(name)
