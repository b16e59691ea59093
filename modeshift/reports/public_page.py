"""A finding as one printed sheet. It has no script, so its chart is plain SVG."""

from html import escape
from textwrap import shorten

from modeshift.reports.findings import Bar, Finding
from modeshift.reports.page import paragraph, table
from modeshift.reports.tables import Table

# What fits on a sheet of A4 or Letter.
_MOST_MODES, _MOST_PARTS, _MOST_MODES_OF_PARTS, _LONGEST_NAME, _LONGEST_TEXT = 9, 8, 4, 24, 400
_LEFT, _WIDTH, _ROW = 170, 470, 17

_STYLE = """
@page { margin: 12mm }
body { font: 9.5pt/1.35 system-ui, sans-serif; color: #1c2430; max-width: 186mm; margin: auto }
@media screen { body { font-size: 11pt; max-width: 54rem; padding: 2rem 1rem } }
h1 { font-size: 1.7em; margin: 0 } h2 { font-size: 1em; margin: .9em 0 .2em }
p { font-size: 1.2em; margin: .4em 0 } ul { margin: 0; padding-left: 1.2em; font-size: .9em }
table { border-collapse: collapse; width: 100%; margin-top: .7em; font-size: .9em }
th, td { padding: .1em .4em; text-align: right; border-bottom: 1px solid #dfe4ea }
td { white-space: nowrap } th:first-child, td:first-child { text-align: left; padding-left: 0 }
svg { width: 100%; font-size: 12px } rect { fill: #7fa8d6 } path { stroke: #1c2430; fill: none }
.wide { overflow-x: auto }
"""


def public_page(finding: Finding) -> str:
    caveats, tables = list(finding.caveats), [_cut(finding.table, _MOST_MODES)]
    if finding.parts:
        tables.append(_cut(finding.parts, _MOST_PARTS, 2 + _MOST_MODES_OF_PARTS))
    shown = [(len(header), len(rows)) for header, rows in tables]
    if shown != [
        (len(header), len(rows)) for header, rows in filter(None, (finding.table, finding.parts))
    ]:
        caveats.append("The tables are cut to fit this page. The rest is in the full table.")
    items = "".join(f"<li>{escape(shorten(each, _LONGEST_TEXT))}</li>" for each in caveats)
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(finding.title)}</title><style>{_STYLE}</style></head><body>"
        f"<h1>{escape(finding.title)}</h1>{paragraph(finding.summary)}"
        f"<h2>{escape(finding.chart_title)}</h2>"
        f"{_chart(finding.bars[:_MOST_MODES], finding.chart_title)}"
        f"{''.join(table(*each) for each in tables)}"
        f"<h2>What to keep in mind</h2><ul>{items}</ul></body></html>"
    )


def _cut(whole: Table, rows: int, columns: int | None = None) -> Table:
    header = list(map(_short, whole[0][:columns]))
    return header, [[_short(name), *cells][:columns] for name, *cells in whole[1][:rows]]


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def _chart(bars: list[Bar], title: str) -> str:
    least, most = min([0, *(bar.low for bar in bars)]), max([0, *(bar.high for bar in bars)])

    def x(value: float) -> float:
        return round(_LEFT + _WIDTH * (value - least) / (most - least or 1), 1)

    height, marks = _ROW * len(bars), []
    for at, (name, value, low, high) in enumerate(bars):
        y = _ROW * at + _ROW // 2
        marks.append(
            f'<text x="0" y="{y + 4}">{escape(_short(name))}</text>'
            f'<rect x="{x(min(value, 0))}" y="{y - 6}" height="12" '
            f'width="{abs(x(value) - x(0)):.1f}"/>'
            f'<path d="M{x(low)} {y - 4}v8m0 -4H{x(high)}m0 -4v8"/>'
            f'<text x="{x(max(high, 0)) + 6}" y="{y + 4}">{round(value, 1) + 0.0}</text>'
        )
    return (
        f'<svg role="img" aria-label="{escape(title)}" viewBox="0 0 700 {height}">'
        f'{"".join(marks)}<path d="M{x(0)} 0V{height}"/></svg>'
    )
