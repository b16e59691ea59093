"""The parts of a report. Each escapes what it is given, and returns HTML."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from modeshift.reports.tables import as_cell

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem }
h1 { overflow-wrap: anywhere } h2 { margin-top: 2.5rem; font-size: 1.2rem } p { color: #4a5565 }
.wide, pre { overflow-x: auto } pre { background: #f3f5f8; padding: 1rem; border-radius: 6px }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .9rem; text-align: right; border-bottom: 1px solid #dfe4ea }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
"""


def page(title: str, parts: Iterable[str]) -> str:
    """A whole document, with Plotly's script inside it."""
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>"
        f"<script>{get_plotlyjs()}</script></head>"
        f"<body><h1>{escape(title)}</h1>{''.join(parts)}</body></html>"
    )


def section(heading: str, explanation: str = "") -> str:
    return f"<h2>{escape(heading)}</h2>{paragraph(explanation) if explanation else ''}"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    head = "".join(f"<th>{escape(title)}</th>" for title in header)
    body = "".join(
        "<tr>" + "".join(f"<td>{escape(as_cell(value))}</td>" for value in row) + "</tr>"
        for row in rows
    )
    return f'<div class="wide"><table><tr>{head}</tr>{body}</table></div>'


def chart(figure: go.Figure, height: int = 420) -> str:
    """Users' text in the figure must have passed through `label`."""
    figure.update_layout(template="plotly_white", height=height, margin={"t": 20, "l": 10, "r": 10})
    options = {"displaylogo": False, "responsive": True}
    return str(figure.to_html(full_html=False, include_plotlyjs=False, config=options))


def label(text: str) -> str:
    """Plotly reads tags such as <a href> in its labels."""
    return escape(text, quote=False)
