"""The report's figures, as Plotly's JSON. Rounds and machines are binned by their maximum, so no peak is lost."""

import heapq
import html
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from mpcsim.audit import traffic
from mpcsim.audit.log import METERS, DamagedLog, Entry, Reader
from mpcsim.audit.peaks import by_round, machines_meters, round_of, stage_of

_POINTS, _COLUMNS, _ROWS, _BARS = 2000, 400, 160, 512
_TRAFFIC_CELLS, _TRAFFIC_ROUNDS = 32, 300
_LINES = {"sent": ("outbox", "#0072b2"), "received": ("inbox", "#009e73"), "stored": ("memory", "#303846")}
_BANDS = ("#e69f00", "#56b4e9", "#cc79a7", "#f0e442", "#009e73", "#8c6bb1", "#d55e00", "#a6761d")
_RED, _GREY = "#c62828", "#999999"


def _text(label: object) -> str:
    """Escape a label, because Plotly interprets a subset of HTML in every label."""
    return html.escape(str(label)[:120], quote=False)


def _bins(count: int, most: int) -> np.ndarray:
    """Divide `count` items into at most `most` bins, and return the first index of each."""
    return np.arange(0, count, -(-count // most) or 1)


def _layout(x: str, y: str, **more: object) -> dict[str, Any]:
    axes = {
        "xaxis": {"title": {"text": x}, "zeroline": False},
        "yaxis": {"title": {"text": y}, "rangemode": "tozero", "tickmode": "auto"},
    }
    legend = {"orientation": "h", "y": 1.02, "yanchor": "bottom"}
    return {**axes, "height": 340, "margin": {"l": 70, "r": 20, "t": 55, "b": 45}, "legend": legend, **more}


def peaks(entries: list[Entry]) -> dict[str, Any]:
    rounds = [entry for entry in entries if entry["type"] == "round"]
    budget = entries[0]["words"]
    violations = [entry for entry in entries if entry["type"] == "violation"]
    starts = _bins(len(rounds), _POINTS)
    x = (starts + 1).tolist()
    labels = [_text(rounds[start]["label"]) for start in starts]
    traces = _bands([stage_of(rounds[start]) for start in starts], x, len(rounds))
    highest = by_round(entries)
    for meter, (name, colour) in _LINES.items():
        words = highest[name]
        line = {
            "name": name,
            "x": x,
            "y": np.maximum.reduceat(words, starts).tolist(),
            "mode": "lines" if len(x) > 1 else "markers",
        }
        traces.append(
            {
                **line,
                "line": {"color": colour, "width": 1.3, "shape": "hvh"},
                "text": labels if meter == "stored" else None,
            }
        )
    ends = [0.5, len(rounds) + len(violations) + 0.5]
    limit = {"color": _RED, "dash": "dash", "width": 1.5}
    traces.append(
        {"name": f"S = {budget:,}", "x": ends, "y": [budget] * 2, "mode": "lines", "line": limit, "hoverinfo": "skip"}
    )
    traces += _event_markers(entries, budget)
    layout = _layout("round", "words on the fullest machine", height=400, hovermode="x unified", barmode="overlay")
    layout["yaxis2"] = {"visible": False, "range": [0, 1], "fixedrange": True}
    layout["yaxis"]["overlaying"] = "y2"
    return {"title": "Peaks against the budget", "data": traces, "layout": layout}


def _event_markers(entries: list[Entry], budget: int) -> list[dict[str, Any]]:
    """Return a trace that marks the violations of the budget, and one that marks the recoveries."""
    traces = []
    for kind, symbol, colour in (("violation", "x", _RED), ("recovery", "triangle-down", "#6a1b9a")):
        if events := [entry for entry in entries if entry["type"] == kind]:
            place = {"x": [e["round"] for e in events], "y": [e.get("words", budget) for e in events]}
            marker = {"symbol": symbol, "size": 14, "color": colour}
            texts = [_text(event.get("label") or event.get("cause")) for event in events]
            traces.append(
                {"name": kind, **place, "mode": "markers", "marker": marker, "text": texts, "cliponaxis": False}
            )
    return traces


def _bands(stages: list[str], x: list[int], rounds: int) -> list[dict[str, Any]]:
    common = {stage for stage, _ in Counter(stages).most_common(len(_BANDS))}
    spans = defaultdict[str | None, list[list[float]]](list)
    previous = None
    for stage, begin, end in zip(stages, x, [*x[1:], rounds + 1], strict=False):
        own = spans[stage if stage in common else None]
        if stage == previous:
            own[-1][1] = end
        else:
            own.append([begin, end])
        previous = stage
    colours = iter(_BANDS)
    return [
        {
            "type": "bar",
            "name": "other stages" if stage is None else _text(stage),
            "x": [(begin + end - 1) / 2 for begin, end in own],
            "width": [end - begin for begin, end in own],
            "y": [1] * len(own),
            "yaxis": "y2",
            "marker": {"color": (_GREY if stage is None else next(colours)) + "38", "line": {"width": 0}},
            "hoverinfo": "skip",
        }
        for stage, own in spans.items()
    ]


def heat_map(audit: Reader, entries: list[Entry]) -> dict[str, Any]:
    machines = entries[0]["machines"]
    budget = entries[0]["words"]
    rounds = max(1, sum(entry["type"] in ("round", "violation") for entry in entries))
    rows = _bins(machines, _ROWS)
    columns = _bins(rounds, _COLUMNS)
    width = -(-rounds // _COLUMNS)
    words = np.zeros((len(METERS), len(rows), len(columns)), np.int64)
    try:
        for record in audit.meters():
            column = min((round_of(record) - 1) // width, len(columns) - 1)
            for cells, counts in zip(words[:, :, column], machines_meters(record, machines).values(), strict=True):
                if len(counts) == machines:
                    np.maximum(cells, np.maximum.reduceat(counts, rows), out=cells)
    except (DamagedLog, KeyError, TypeError):
        pass  # the verdict says so; draw what could be read
    percent = -(-100 * words // budget)
    names = ["fullest meter", *(_LINES[meter][0] for meter in METERS)]
    scale = [[0, "#f4f6fb"], [0.25, "#9ecae1"], [0.6, "#2171b5"], [0.99, "#08254b"], [0.995, _RED], [1, _RED]]
    common = {
        "type": "heatmap",
        "x0": (width + 1) / 2,
        "dx": width,
        "y": rows.tolist(),
        "zmin": 0,
        "zmax": 101,
        "colorscale": scale,
    }
    common |= {
        "colorbar": {"title": {"text": "% of S"}},
        "hovertemplate": "round %{x}, machine %{y}: %{z}%<extra></extra>",
    }
    traces = [{**common, "z": z.tolist(), "visible": not i} for i, z in enumerate([percent.max(axis=0), *percent])]
    buttons = [{"label": name, "method": "restyle", "args": ["visible", [n == name for n in names]]} for name in names]
    menu = {"type": "buttons", "direction": "right", "x": 0, "xanchor": "left", "y": 1.03, "yanchor": "bottom"}
    layout = _layout("round", "machine", updatemenus=[{**menu, "buttons": buttons}])
    layout["yaxis"] |= _machine_axis(machines)
    period = f"{width:,} rounds" if width > 1 else "1 round"
    binned = f"Each cell is the most of {-(-machines // _ROWS):,} machines over {period}."
    return {
        "title": "Machines by rounds",
        "data": traces,
        "layout": layout,
        "caption": binned if machines > _ROWS or width > 1 else "",
    }


def _machine_axis(machines: int) -> dict[str, Any]:
    """Show whole numbers, and none that is no machine."""
    ticks = np.unique(np.linspace(0, machines - 1, min(machines, 9)).round().astype(int)).tolist()
    return {"rangemode": "normal", "tickformat": ",d", "tickmode": "array", "tickvals": ticks, "zeroline": False}


def traffic_matrix(audit: Reader, machines: int) -> list[dict[str, Any]]:
    """Return a figure of senders by receivers, with a menu of the stages and the rounds; or none without traffic."""
    stages: dict[str, np.ndarray] = {}
    rounds: list[tuple[int, int, str, np.ndarray]] = []
    for entry, matrix in traffic.matrices(audit):
        cells = _bins(len(matrix), _TRAFFIC_CELLS)
        first = traffic.first_machines(machines, len(matrix))[cells].tolist()
        matrix = np.add.reduceat(np.add.reduceat(matrix, cells), cells, axis=1)
        name = f"stage {_text(stage_of(entry))}"
        stages[name] = stages.get(name, 0) + matrix
        heapq.heappush(rounds, (int(matrix.sum()), entry["round"], _text(entry["label"]), matrix))
        if len(rounds) > _TRAFFIC_ROUNDS:
            heapq.heappop(rounds)
    if not stages:
        return []
    views = {"all rounds": sum(stages.values(), 0 * matrix), **dict(list(stages.items())[:_TRAFFIC_ROUNDS])}
    views |= {f"round {number}: {label}": own for _, number, label, own in sorted(rounds, key=lambda own: own[1])}
    buttons = [{"label": name, "method": "restyle", "args": ["z", [own.tolist()]]} for name, own in views.items()]
    menu = {"type": "dropdown", "x": 0, "xanchor": "left", "y": 1.02, "yanchor": "bottom", "buttons": buttons}
    layout = _layout("receiver", "sender", updatemenus=[menu], height=520)
    for axis in ("xaxis", "yaxis"):
        layout[axis] |= _machine_axis(machines)
    heat = {"type": "heatmap", "x": first, "y": first, "z": views["all rounds"].tolist(), "zmin": 0}
    heat |= {"colorscale": [[0, "#f4f6fb"], [1, "#08254b"]], "colorbar": {"title": {"text": "words"}}}
    heat["hovertemplate"] = "%{y} to %{x}: %{z:,} words<extra></extra>"
    caption = "" if len(first) == machines else "Each cell is a range of machines, known by its first. "
    caption += (
        f"The menu has the {_TRAFFIC_ROUNDS} rounds with the most words." if len(rounds) == _TRAFFIC_ROUNDS else ""
    )
    return [{"title": "Traffic", "data": [heat], "layout": layout, "caption": caption}]


def memory(entries: list[Entry]) -> dict[str, Any]:
    sizes = [entry.get("peak_rss_bytes") or entry["rss_bytes"] for entry in entries if "rss_bytes" in entry]
    peak = np.max(sizes, axis=0) if sizes else np.zeros(1)
    starts = _bins(len(peak), _BARS)
    bars = {"type": "bar", "x": starts.tolist(), "y": (np.maximum.reduceat(peak, starts) / 2**20).round().tolist()}
    layout = _layout("actor", "peak RSS, MB", height=240)
    layout["xaxis"] |= {"dtick": 1} if len(peak) <= 32 else {}
    caption = "RSS includes the interpreter and a step's temporaries, which are not words."
    if entries[0].get("backend") == "inline":
        caption += " Inline, actors share a process."
    return {
        "title": "Memory by actor",
        "data": [{**bars, "marker": {"color": "#0072b2"}}],
        "layout": layout,
        "caption": caption,
    }


def series(entries: list[Entry]) -> list[dict[str, Any]]:
    """Return a chart for each series that the algorithm recorded with `Job.record`."""
    charts = defaultdict[str, dict[str, dict[int, Any]]](dict)
    for entry in (entry for entry in entries if entry["type"] == "series"):
        for name, value in entry["values"].items():
            finite = isinstance(value, int | float) and np.isfinite(float(value))
            charts[str(entry["chart"])].setdefault(name, {})[entry["round"]] = value if finite else None
    figures = []
    for title, lines in list(charts.items())[:12]:
        traces = []
        layout = _layout("round", "", showlegend=True)
        for name, points in list(lines.items())[:12]:
            kept = [*list(points)[: -1 : -(-len(points) // _POINTS)], max(points)]
            mode = "lines+markers" if len(kept) < 100 else "lines"
            traces.append(
                {"name": _text(name), "x": kept, "y": [points[x] for x in kept], "mode": mode, "line": {"shape": "hv"}}
            )
        layout["yaxis"]["rangemode"] = "normal"
        figures.append({"title": title, "data": traces, "layout": layout})
    return figures
