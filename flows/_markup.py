"""Writes the pieces of a Markdown artifact.

Each is one line of HTML, inside which the Prefect UI reads no Markdown. Escaping Markdown would not do, since the UI
makes a link of anything that looks like an address.
"""

import base64
import html
import textwrap
from collections.abc import Iterable, Mapping

from robustpol._report import Table

# In pixels, and the capitals that fit into it.
IMAGE_WIDTH, LABEL_LETTERS = 440, 36


def element(tag: str, text: str) -> str:
    return f"<{tag}>{html.escape(' '.join(text.split()), quote=False)}</{tag}>"


def bullets(texts: Iterable[str]) -> str:
    items = "".join(element("li", text) for text in texts)
    return items and f"<ul>{items}</ul>"


def steps(items: Iterable[tuple[str, str]]) -> str:
    """Problems, each with what to do. A problem with no step of its own has that in its text."""
    parts = (
        element("span", text) + (action and f" {element('strong', 'Next:')} {element('span', action)}")
        for text, action in items
    )
    listed = "".join(f"<li>{part}</li>" for part in parts)
    return listed and f"<ul>{listed}</ul>"


def table(content: Table) -> str:
    head = "".join(element("th", name) for name in content.header)
    body = "".join(f"<tr>{''.join(element('td', cell) for cell in row)}</tr>" for row in content.rows)
    return body and f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def image(data_url: str, description: str) -> str:
    return f'<p><img src="{data_url}" alt="{html.escape(description)}" width="{IMAGE_WIDTH}"></p>'


def bars(counts: Mapping[str, int], description: str) -> str:
    """Drawn by hand, because Matplotlib takes a tenth of a small scoring run to load. Each label is above its bar."""
    most, parts, top = max([1, *counts.values()]), [], 0
    for label, count in counts.items():
        for line in textwrap.wrap(label, LABEL_LETTERS):
            top += 20
            parts.append(f'<text x="4" y="{top}">{html.escape(line)}</text>')
        length = (IMAGE_WIDTH - 8) * count / most
        parts.append(f'<rect x="4" y="{top + 6}" width="{length:.0f}" height="14" fill="#0072B2"/>')
        top += 24
    frame = f'width="{IMAGE_WIDTH}" height="{top}" font-family="sans-serif" font-size="16" style="background:white"'
    drawing = f'<svg xmlns="http://www.w3.org/2000/svg" {frame}>{"".join(parts)}</svg>'
    return image(f"data:image/svg+xml;base64,{base64.b64encode(drawing.encode()).decode()}", description) * bool(counts)


def folded(title: str, content: str) -> str:
    return content and f"<details>{element('summary', title)}{content}</details>"
