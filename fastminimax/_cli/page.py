"""An HTML page that needs no other file, and its parts: inert text, tables and charts."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from .._display import printable
from .._io.atomic import replacing
from .._version import __version__

_LONG = 2000  # characters of a warning or a line of the summary
_CHART_STYLE: Any = {
    "svg.fonttype": "none",  # the browser sets the text, and has fonts for every script
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
}
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; color: #1c1e21; background: #fff;
       max-width: 64rem; margin: 2rem auto; padding: 0 1rem; }}
h1 {{ font-size: 1.5rem; overflow-wrap: anywhere; }}
h2 {{ font-size: 1.15rem; margin: 2.2rem 0 .4rem; }}
figcaption, footer {{ color: #555; font-size: .9rem; }}
footer {{ margin: 2rem 0; }}
.alert {{ background: #fdecea; border-left: 4px solid #c0392b; padding: .5rem 1rem; }}
.warning {{ background: #fff8e1; border-left: 4px solid #d9a400; padding: .5rem 1rem;
           overflow-wrap: anywhere; }}
.scroll {{ overflow-x: auto; }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums; }}
th, td {{ padding: .25rem .7rem; text-align: left; white-space: nowrap;
         border-bottom: 1px solid #e3e3e3; }}
thead th {{ border-bottom-color: #888; white-space: normal; vertical-align: bottom; }}
.numbers :is(th, td):not(:first-child) {{ text-align: right; }}
.summary td {{ white-space: normal; vertical-align: top; }}
.rows {{ font-size: .85rem; }}
.charts {{ display: grid; gap: 1.5rem 2rem; margin-top: 1.5rem;
          grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)); }}
figure {{ margin: 0; }}
img {{ width: 100%; max-width: 48rem; }}
</style>
</head>
<body>
<h1>{title}</h1>
{body}
<footer>Made by fastminimax {version}.</footer>
</body>
</html>
"""


def write_page(path: str, title: str, body: Iterable[str]) -> None:
    page = _PAGE.format(title=inert(title), body="\n".join(body), version=__version__)
    with replacing(path) as file:
        file.write(page.encode(errors="replace"))


def without_folders(text: str, paths: Iterable[str]) -> str:
    """Leave the folders out of the files' names, since a page is passed on."""
    for path in sorted(paths, key=len, reverse=True):
        text = text.replace(path, os.path.basename(path))
    return text


def opening(
    summary: Iterable[tuple[str, str]], warned: Iterable[str], paths: Sequence[str]
) -> list[str]:
    """Return a command's summary and its warnings, which may name the files at `paths`."""
    return [
        table([], [(key, without_folders(text, paths)) for key, text in summary], "summary"),
        *(f'<p class="warning">{inert(without_folders(w, paths), _LONG)}</p>' for w in warned),
    ]


def inert(text: str, most: int = 200) -> str:
    """Make any text inert. Everything from a data file passes through here or is in an image."""
    return escape(printable(text if len(text) <= most else text[: most - 1] + "…"))


def table(header: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "") -> str:
    most = _LONG if kind == "summary" else 200

    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{inert(cell, most)}</{tag}>" for cell in cells) + "</tr>\n"

    head = f"<thead>{line('th', header)}</thead>" if header else ""
    body = "".join(line("td", row) for row in rows)
    return f'<div class="scroll"><table class="{kind}">{head}<tbody>\n{body}</tbody></table></div>'


def chart(draw: Callable[..., object], caption: str, size: tuple[float, float] = (5.4, 3.5)) -> str:
    svg = io.BytesIO()
    with matplotlib.rc_context(_CHART_STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of glyphs and layout, which no user can mend
        figure = Figure(size, layout="constrained")
        draw(ax=figure.subplots())
        figure.savefig(svg, format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    image = f'<img alt="{inert(caption)}" src="{source}">'
    return f"<figure>{image}<figcaption>{inert(caption)}</figcaption></figure>"
