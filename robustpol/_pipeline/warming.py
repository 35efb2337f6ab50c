"""Loads ahead what a scoring run would load when it has work."""

from importlib import import_module

_MODULES = ("robustpol._pipeline.batches",)


def warm_up() -> None:
    for name in _MODULES:
        import_module(name)
