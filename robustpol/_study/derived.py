"""The columns of [derived], each as one expression over a source's own columns."""

from collections.abc import Mapping

from robustpol._core import header_key, identifier
from robustpol._study.expressions.expression import expression


def expanded(derived: Mapping[str, str]) -> dict[str, str]:
    """The formulas by header key, or a ValueError. In its own formula, a name means the source's column."""
    written = {header_key(name): text for name, text in derived.items()}
    if len(written) < len(derived):
        raise ValueError("derived names one column twice")

    def expand(key: str, path: tuple[str, ...]) -> str:
        if key in path:
            raise ValueError(f"the derived columns {' and '.join(path[path.index(key) :])} are made from each other")
        try:
            formula = expression(written[key], None)
        except ValueError as error:
            raise ValueError(f"derived.{key}: {error}") from None
        inner = {c: header_key(c) for c in formula.columns if header_key(c) in written.keys() - {key}}
        cells = {c: expand(inner[c], (*path, key)) if c in inner else identifier(c) for c in formula.columns}
        text = formula.sql(cells) if inner else written[key]
        try:
            expression(text, None)
        except ValueError as error:
            raise ValueError(f"derived.{key}: {error}") from None
        # A comment may end the line.
        return formula.sql(cells) if path else text

    return {key: expand(key, ()) for key in written}
