"""Writes the pieces of a Markdown artifact.

Each is one line of HTML, inside which the Prefect UI reads no Markdown. Escaping Markdown would not do, since the UI
makes a link of anything that looks like an address.
"""

import html
from collections.abc import Iterable

from robustpol._report.blocks import Table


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


def folded(title: str, content: str) -> str:
    return content and f"<details>{element('summary', title)}{content}</details>"
