"""Plot the rounds of a sweep: with Plotly for a browser, and with Matplotlib for a paper."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import pandas

_STATIC = ".pdf", ".svg", ".png"


class Curve(NamedTuple):
    name: str
    x: np.ndarray
    rounds: np.ndarray  # the mean over the seeds
    errors: np.ndarray  # two rows: how far the least lies below that, and the greatest above
    shapes: list[str]


Panels = dict[str, list[Curve]]  # by the title of the horizontal axis


def panels_of(rows: "pandas.DataFrame", keyword: str, has_sizes: bool) -> Panels:
    """Divide a sweep's results into the curves of each panel.

    Sizes are drawn against log n and log log n, so that a bound of either order appears as a straight line.
    """
    programs = rows.groupby("program", sort=False)
    if not has_sizes:
        return {"α, where S = n^α": [_curve(str(name), own, "budget", "alpha") for name, own in programs]}
    curves = []
    for name, of_program in programs:
        for budget, own in of_program.groupby("budget"):
            label = f"{'α' if keyword == 'alpha' else 'S'} = {budget}"
            curves.append(_curve(f"{name}, {label}" if len(programs) > 1 else label, own, "n", "n"))
    logarithms = [curve._replace(x=np.log2(np.maximum(curve.x, 2))) for curve in curves]
    return {"log₂ n": logarithms, "log₂ log₂ n": [curve._replace(x=np.log2(curve.x)) for curve in logarithms]}


def _curve(name: str, rows: "pandas.DataFrame", key: str, x: str) -> Curve:
    points = rows.groupby(key)
    least, mean, most = (points.rounds.agg(how).to_numpy(float) for how in ("min", "mean", "max"))
    first = points.head(1).sort_values(key)
    shapes = [f"n = {row.n:,}, M = {row.machines:,}, S = {row.words:,}" for row in first.itertuples()]
    return Curve(name, first[x].to_numpy(float), mean, np.array([mean - least, most - mean]), shapes)


def interactive(panels: Panels) -> Any:
    from plotly.colors import qualitative
    from plotly.subplots import make_subplots

    figure = make_subplots(1, len(panels), shared_yaxes=True)
    for column, (title, curves) in enumerate(panels.items(), 1):
        for curve, colour in zip(curves, itertools.cycle(qualitative.Plotly)):
            below, above = curve.errors.tolist()
            style = {"mode": "lines+markers", "line_color": colour, "name": curve.name, "showlegend": column == 1}
            style["error_y"] = {"array": above, "arrayminus": below, "visible": bool(curve.errors.any())}
            figure.add_scatter(
                x=curve.x.tolist(), y=curve.rounds.tolist(), text=curve.shapes, row=1, col=column, **style
            )
        figure.update_xaxes(title=title, row=1, col=column)
    return figure.update_layout(yaxis_title="rounds", yaxis_rangemode="tozero")


def write(panels: Panels, path: Path) -> None:
    """Write HTML, unless the file's ending names another format."""
    if path.suffix.lower() not in _STATIC:
        interactive(panels).write_html(path)
        return
    from matplotlib.figure import Figure

    figure = Figure(figsize=(1 + 4 * len(panels), 3.5), layout="constrained")
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (title, curves) in zip(row, panels.items(), strict=True):
        for curve in curves:
            axes.errorbar(curve.x, curve.rounds, curve.errors, marker="o", capsize=3, label=curve.name)
        axes.set_xlabel(title)
    row[0].set(ylabel="rounds", ylim=(0, None))
    if row[0].containers:
        row[0].legend()
    figure.savefig(path, dpi=200)
