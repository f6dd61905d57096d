"""The result of a solve in sentences, as the terminal, the report and the workbook show it."""

import math

from mpcalloc.model.keywords import spelt
from mpcalloc.model.summary import Summary
from mpcalloc.read.account import some
from mpcalloc.report.highlights import SHOWN, BottleneckRow, Highlights
from mpcalloc.report.progress import gap_text
from mpcsim.storage import AnyPath

_NOT_RULES = "group_capacity", "group_capacities", "kind_limit", "previous", "move_cost"  # they qualify other flags


def headline(summary: Summary) -> list[str]:
    """Say what was achieved, and what is proven about it."""
    lines = [_size_line(summary)]
    if summary.max_load is not None:
        lines.append(_load_line(summary.max_load, summary.lower_bound or 0))
    elif summary.objective != "weight" or summary.total is None:
        lines.append(_bound_line(summary))
    if summary.worst is not None:
        lines.append(f"The worst pair has the {summary.score} {_figure(summary.worst)}, and can be no better.")
    if summary.total is not None and summary.total_bound is not None:
        lines.append(_total_line(summary, summary.total, summary.total_bound))
    if summary.kept is not None:
        ending = f"; {summary.dropped:,} more are no longer edges." if summary.dropped else "."
        lines.append(f"Kept {some(summary.kept, 'earlier pair')}, and gave up {summary.moved:,}{ending}")
    if rules := [spelt(name) for name in summary.rules or () if name not in _NOT_RULES]:
        lines.append(f"The rules of {', '.join(rules)} hold, here and in every allocation that it is compared with.")
    if not summary.proven:
        lines.append(f"The gap of {summary.epsilon:.2%} that was asked for is NOT proven.")
    return lines


def describe(summary: Summary, highlights: Highlights, folder: AnyPath) -> list[str]:
    """Return everything that `mpcalloc solve` prints on standard output."""
    lines = [*headline(summary), *highlights.lines(), *(f"WARNING: {warning}" for warning in summary.warnings)]
    if highlights.bottlenecks:
        lines.append("Bottlenecks, largest first:")
        lines += [_bottleneck_line(summary, row) for row in highlights.bottlenecks[:SHOWN]]
    if len(highlights.bottlenecks) > SHOWN:
        name = f"bottlenecks.{summary.table_format or 'csv'}"
        lines.append(f"  More in {folder / name}.")
    return [*lines, _cost_line(summary), f"Wrote {folder}; the report is {folder / 'report.html'}."]


def _figure(number: float) -> str:
    return f"{number:,}" if isinstance(number, int) and abs(number) < 10**20 else f"{number:,.15g}"


def _size_line(summary: Summary) -> str:
    client, server = summary.nouns
    size = f"{summary.size:,.2f}" if isinstance(summary.size, float) else f"{summary.size:,}"
    if summary.format > 1 and summary.size > summary.left:
        size += " places"
    return (
        f"Assigned {size} of {some(summary.left, client)} to {some(summary.right, server)}, "
        f"over {some(summary.edges, 'edge')}."
    )


def _bound_line(summary: Summary) -> str:
    if summary.size >= summary.upper_bound:
        quality = "optimal"
    else:
        quality = (
            f"within {gap_text(summary.size, summary.upper_bound)} of the optimum" if summary.size else "far from it"
        )
    return f"No allocation exceeds {summary.upper_bound:,}, so this is {quality}."


def _load_line(load: int, least: int) -> str:
    quality = "optimal" if load <= least else f"within {gap_text(least, load)} of the optimum"
    return f"The highest load is {load:,}. None can stay below {least:,}, so this is {quality}."


def _total_line(summary: Summary, total: float, best: float) -> str:
    if best == total:
        quality = "optimal"
    elif total:
        quality = f"within {math.ceil(abs(best - total) / abs(total) * 1e4) / 100:.2f}% of the best"
    else:
        quality = "short of it"
    rivals = "No allocation" if summary.objective == "weight" else "No allocation as large"
    if summary.objective == "worst":
        rivals += " with no worse pair"
    if "move_cost" in (summary.rules or ()):
        rivals += " that keeps as many earlier pairs"
    return (
        f"The total {summary.score} is {_figure(total)}. {rivals} does better than {_figure(best)}, "
        f"so this is {quality}."
    )


def _bottleneck_line(summary: Summary, row: BottleneckRow) -> str:
    client, server = summary.nouns
    wanted = row.capacity + row.shortfall
    verb = "can use only" if wanted == row.lefts else f"need {wanted:,} places of"
    reach = f"{verb} {some(row.rights, server)} ({row.examples}), with room for {row.capacity:,}"
    if not row.rights:
        reach = f"can use no {server}"
    return f"  {some(row.lefts, client)} {reach}, so at least {row.shortfall:,} must stay out."


def _cost_line(summary: Summary) -> str:
    carried = "one actor each"
    if summary.machines != summary.actors:
        carried = f"in blocks of up to {-(-summary.machines // summary.actors):,} on {some(summary.actors, 'actor')}"
    return (
        f"{some(summary.rounds, 'round')} on {some(summary.machines, 'machine')} ({summary.backend}, {carried}); "
        f"peak {summary.peak_words:,} of {summary.words:,} words; {summary.seconds.solve:.2f} s."
    )
