"""A self-contained HTML page. All text is escaped, and charts are embedded as images."""

import base64
import html
import importlib.metadata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from calibration.report.listing import Listing
from cdopricer.io.files import write_atomically
from cdopricer.io.provenance import Provenance

if TYPE_CHECKING:
    # A table in a notebook should not have to load the plotting library.
    from cdopricer.plots.canvas import Plot

_STYLE = """
body { font: 14px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif; color: #1d2733; background: #fff;
  max-width: 1080px; margin: 0 auto; padding: 28px 24px }
h1 { font-size: 24px; margin: 0 }
h2 { font-size: 18px; margin: 36px 0 8px; padding-bottom: 4px; border-bottom: 2px solid #1f5fa8 }
h3 { font-size: 14px; margin: 22px 0 4px }
p, footer { color: #5c677d; margin: 2px 0 6px }
footer { margin-top: 36px; font-size: 12px }
img { width: 100% }
.figures { display: flex; flex-wrap: wrap; gap: 10px; margin: 16px 0 }
.figures div { flex: 1; background: #f2f5f9; border-radius: 6px; padding: 10px 14px; color: #5c677d;
  white-space: nowrap }
.figures b { display: block; font-size: 19px; color: #1d2733 }
.warning { background: #fdf3ec; border-left: 3px solid #d1603d; padding: 6px 12px; color: #1d2733 }
.table { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: 3px 8px; text-align: right; white-space: nowrap }
th { border-bottom: 1px solid #9aa5b1; color: #5c677d; font-weight: 600; white-space: normal;
  vertical-align: bottom }
tbody tr:nth-child(even) { background: #f7f9fb }
.text { text-align: left; white-space: normal }
.minus { color: #b04522 }
@media print { img, table, .figures { break-inside: avoid } h2, h3 { break-after: avoid } }
"""


def tag(name: str, text: str, kind: str = "") -> str:
    return f"<{name}{f' class={kind}' if kind else ''}>{html.escape(text)}</{name}>"


def figures(values: Mapping[str, str]) -> str:
    cards = "".join(f"<div>{html.escape(label)}{tag('b', value)}</div>" for label, value in values.items())
    return f"<div class=figures>{cards}</div>"


def chart(title: str, plot: "Plot", note: str = "") -> str:
    data = base64.b64encode(plot.render("svg")).decode()
    image = f'<img alt="{html.escape(title)}" src="data:image/svg+xml;base64,{data}">'
    return tag("h3", title) + (tag("p", note) if note else "") + image


def table(listing: Listing) -> str:
    def row(cell: str, texts: Iterable[str]) -> str:
        kinds = (
            ("text" if k < listing.labels else "minus" if text.startswith("-") and text != "-" else "", text)
            for k, text in enumerate(texts)
        )
        return "<tr>" + "".join(tag(cell, text, kind) for kind, text in kinds) + "</tr>"

    title, *notes = listing.title.split("\n")
    head = tag("h3", title) + "".join(tag("p", note) for note in notes)
    body = "".join(row("td", texts) for texts in listing.rows)
    headers = row("th", listing.headers)
    return f"{head}<div class=table><table><thead>{headers}</thead><tbody>{body}</tbody></table></div>"


def sources(title: str, provenance: Provenance | None) -> list[str]:
    if provenance is None:
        return []
    rows = [["Version", f"cdopricer {provenance.version}"]]
    rows += [
        [f"Option {name}", str(value)]
        for name, value in provenance.options.items()
        if value not in (None, [])
    ]
    rows += [[f"SHA-256 of {name}", digest] for name, digest in provenance.inputs]
    rows += [["Warning", text] for text in provenance.warnings]
    return [tag("h2", title), table(Listing("", ["", ""], rows, 2))]


def write_page(path: Path, title: str, subtitle: str, parts: Iterable[str]) -> None:
    lines = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{tag('title', title)}<style>{_STYLE}</style></head><body>{tag('h1', title)}{tag('p', subtitle)}",
        *parts,
        tag("footer", f"Made by cdopricer {importlib.metadata.version('cdopricer')}") + "</body></html>\n",
    ]
    write_atomically(path, "\n".join(lines))
