"""The HTML report: a robust fit beside a plain one, on one page that needs no other file."""

import base64
import dataclasses
import io
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from html import escape
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from sklearn.base import clone, is_classifier

from .. import plot
from .._dro.ambiguity import Empirical
from .._estimators import dro_path
from .._io.atomic import replacing
from .._version import __version__
from .data import Data
from .output import label_text, printable
from .scores import MOST_GROUPS, measures, score

_ROWS, _COLUMNS, _POINTS = 20, 30, 6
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
thead th {{ border-bottom-color: #888; }}
.numbers :is(th, td):not(:first-child) {{ text-align: right; }}
.summary td {{ white-space: normal; vertical-align: top; }}
.rows {{ font-size: .85rem; }}
.charts {{ display: grid; gap: 1.5rem 2rem; margin-top: 1.5rem;
          grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)); }}
figure {{ margin: 0; }}
img {{ width: 100%; }}
</style>
</head>
<body>
<h1>{title}</h1>
{body}
<footer>Made by fastminimax {version}.</footer>
</body>
</html>
"""


def write_report(
    path: str,
    robust: Any,
    data: Data,
    shown: Data,
    summary: list[tuple[str, str]],
    warned: Sequence[str],
    tail: float,
) -> None:
    """Write the page for a model fitted to `data`, with its losses measured on `shown`."""
    parameter, values = _path_of(robust)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the page itself tells of a fit that did not converge
        template = clone(robust).set_params(verbose=True)
        plain = clone(template).set_params(ambiguity=Empirical()).fit(data.X, data.y)
        along = dro_path(template, data.X, data.y, parameter, values, groups=data.groups)
    models = {"plain": plain, "robust": robust}
    fits = [(f"The {name} fit", model) for name, model in models.items()]
    fits += [("A fit on the path", model) for model in along]
    unconverged = dict.fromkeys(name for name, model in fits if not model.result_.converged)

    def local(text: str) -> str:
        """Leave the folders out of the files' names, since a report is passed on."""
        for name in sorted({data.name, shown.name}, key=len, reverse=True):
            text = text.replace(name, os.path.basename(name))
        return text

    where = "the training rows, which flatters both fits; --test FILE measures on held-out rows"
    if shown is not data:
        where = f"the held-out rows of {local(shown.name)}"
    body = [
        *(f'<p class="alert">{name} did not converge.</p>' for name in unconverged),
        _table([], [(key, local(text)) for key, text in summary], "summary"),
        *(f'<p class="warning">{_text(local(text), _LONG)}</p>' for text in warned),
        "<h2>What robustness bought</h2>",
        f"<p>The plain fit is the same model without an adversary. Measured on {_text(where)}.</p>",
        *_comparison(score(plain, shown, tail), score(robust, shown, tail)),
        '<div class="charts">',
        *_charts(models, [*along, robust], parameter, shown, tail),
        "</div>",
        "<h2>The rows that the adversary weighs most</h2>",
        "<p>A weight of 1 is what every row has in a plain fit. These training rows steer the "
        "robust fit most, so check them for wrong labels.</p>",
        _heaviest_rows(robust, data),
    ]
    title = _text(f"Robust fit of {local(data.name)}")
    page = _PAGE.format(title=title, body="\n".join(body), version=__version__)
    with replacing(path) as file:
        file.write(page.encode(errors="replace"))


def _path_of(model: Any) -> tuple[str, list[float]]:
    """Choose a parameter, and values that lead from a mild setting to just before the model's."""
    for field in dataclasses.fields(model.ambiguity)[:1]:
        chosen = getattr(model.ambiguity, field.name)
        mild = {"tail": 1, "order": 1, "strength": 100 * chosen}.get(field.name, chosen / 100)
        if mild != chosen:
            return f"ambiguity__{field.name}", np.geomspace(mild, chosen, _POINTS)[:-1].tolist()
    alpha = model.alpha or 1e-6
    return "alpha", np.geomspace(1000 * alpha, alpha, _POINTS)[:-1].tolist()


def _comparison(plain: dict[str, Any], robust: dict[str, Any]) -> Iterator[str]:
    before, after = measures(plain), measures(robust)
    yield _table(
        ["", "plain", "robust"], [[key, before[key], after[key]] for key in after], "numbers"
    )
    header, rows = [], []
    for name in list(plain.get("groups", []))[:MOST_GROUPS]:
        before, after = measures(plain["groups"][name]), measures(robust["groups"][name])
        header = [f"{key}, {fit}" for key in after for fit in ("plain", "robust")]
        cells = [texts[key] for key in after for texts in (before, after)]
        rows.append([name, f"{plain['groups'][name]['rows']:,}", *cells])
    if rows:
        yield "<br>" + _table(["group, worst first", "rows", *header], rows, "numbers")


def _charts(
    models: dict[str, Any], along: list[Any], parameter: str, data: Data, tail: float
) -> Iterator[str]:
    yield _chart(
        partial(plot.loss_tail, models, data.X, data.y),
        "The loss tail: the mean loss of the worst rows. At 100% it is the mean loss of all.",
    )
    if data.groups is not None:
        draw = partial(plot.group_loss, models, data.X, data.y, data.groups, max_groups=12)
        yield _chart(draw, "The loss of each group.")
    elif is_classifier(along[0]):
        classes = list(map(label_text, data.y.tolist()))
        draw = partial(plot.group_loss, models, data.X, data.y, classes, max_groups=12)
        yield _chart(draw, "The loss of each class, since no --group was given.")
    name = parameter.rpartition("__")[2]
    yield _chart(
        partial(plot.path, along, data.X, data.y, parameter, tail=tail),
        f"The path: the robust fit at other values of {name}, as far as the chosen one.",
    )
    yield _chart(
        partial(plot.convergence, {name: model.result_ for name, model in models.items()}),
        "Convergence: how far each fit could still be from its optimum, as it went on.",
    )


def _heaviest_rows(model: Any, data: Data) -> str:
    weights, losses = model.worst_case_weights_ * len(data.y), model._losses(data.X, data.y)
    # Many sets give many rows the same weight; the larger loss then comes first.
    top = np.lexsort((-losses, -weights.round(6)))[:_ROWS]
    spell = label_text if is_classifier(model) else "{:.6g}".format
    columns = {
        "line": map(str, data.lines[top]),
        "weight": map("{:.3g}".format, weights[top]),
        "loss": map("{:.4g}".format, losses[top]),
        "label": map(spell, data.y[top].tolist()),
        "prediction": map(spell, model.predict(data.X[top]).tolist()),
    }
    if data.table is None:
        names, cells = ["entries"], [[_entries(data.X[[i]], model.index_base_)] for i in top]
    else:
        width = min(data.table.width, _COLUMNS)
        names, cells = data.table.names[:width], [data.table.row(i, width) for i in top]
    rows = [[*own, *rest] for *own, rest in zip(*columns.values(), cells, strict=True)]
    return _table([*columns, *names], rows, "rows")


def _entries(row: Any, base: int) -> str:
    pairs = zip(row.indices[:_COLUMNS] + base, row.data, strict=False)
    return " ".join(f"{index}:{value:.4g}" for index, value in pairs)


def _text(text: str, most: int = 200) -> str:
    """Make any text inert. Everything from a data file passes through here or is in an image."""
    return escape(printable(text if len(text) <= most else text[: most - 1] + "…"))


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "") -> str:
    most = _LONG if kind == "summary" else 200

    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_text(cell, most)}</{tag}>" for cell in cells) + "</tr>\n"

    head = f"<thead>{line('th', header)}</thead>" if header else ""
    body = "".join(line("td", row) for row in rows)
    return f'<div class="scroll"><table class="{kind}">{head}<tbody>\n{body}</tbody></table></div>'


def _chart(draw: Callable[..., object], caption: str) -> str:
    svg = io.BytesIO()
    with matplotlib.rc_context(_CHART_STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of glyphs and layout, which no user can mend
        figure = Figure((5.4, 3.5), layout="constrained")
        draw(ax=figure.subplots())
        figure.savefig(svg, format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    image = f'<img alt="{_text(caption)}" src="{source}">'
    return f"<figure>{image}<figcaption>{_text(caption)}</figcaption></figure>"
