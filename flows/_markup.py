"""Writes the pieces of a Markdown artifact.

Each is one line of HTML, inside which the Prefect UI reads no Markdown. Escaping Markdown would not do, since the UI
makes a link of anything that looks like an address.
"""

import base64
import html
from collections.abc import Iterable, Mapping

from robustpol._report import Table


def element(tag: str, text: str) -> str:
    return f"<{tag}>{html.escape(' '.join(text.split()), quote=False)}</{tag}>"


def bullets(texts: Iterable[str]) -> str:
    items = "".join(element("li", text) for text in texts)
    return items and f"<ul>{items}</ul>"


def table(content: Table) -> str:
    head = "".join(element("th", name) for name in content.header)
    body = "".join(f"<tr>{''.join(element('td', cell) for cell in row)}</tr>" for row in content.rows)
    return body and f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def image(data_url: str, description: str) -> str:
    return f'<p><img src="{data_url}" alt="{html.escape(description)}" width="640"></p>'


def bars(counts: Mapping[str, int], description: str) -> str:
    """Drawn by hand, because Matplotlib takes a tenth of a small scoring run to load."""
    most = max([1, *counts.values()])
    rows = "".join(
        f'<text x="250" y="{30 * row + 20}" text-anchor="end">{html.escape(" ".join(label.split()))}</text>'
        f'<rect x="260" y="{30 * row + 4}" width="{370 * count / most:.0f}" height="22" fill="#0072B2"/>'
        for row, (label, count) in enumerate(counts.items())
    )
    frame = f'width="640" height="{30 * len(counts)}" font-family="sans-serif" font-size="14" style="background:white"'
    drawing = f'<svg xmlns="http://www.w3.org/2000/svg" {frame}>{rows}</svg>'
    return image(f"data:image/svg+xml;base64,{base64.b64encode(drawing.encode()).decode()}", description)


def folded(title: str, content: str) -> str:
    return content and f"<details>{element('summary', title)}{content}</details>"
