"""The result of a solve in sentences, as the terminal, the report and the workbook show it."""

import math

from mpcalloc.model.keywords import spelt
from mpcalloc.model.summary import Summary
from mpcalloc.read.description import listed, some
from mpcalloc.report.highlights import SHOWN, BottleneckRow, Highlights
from mpcalloc.report.progress import gap_text
from mpcsim.storage import AnyPath

_NOT_RULES: tuple[str, ...] = (
    "group_capacity",
    "group_capacities",
    "kind_limit",
    "previous",
    "move_cost",
)  # they qualify other flags
_NOT_RULES += "supply", "supplies", "supply_column", "demand", "unlisted", "priorities", "priority_column", "lottery"
_PROFILES = {
    "greedy": "the most first choices, then the most second choices, and so on",
    "generous": "the fewest pairs of the worst rank, then of the next worst, and so on",
}


def headline(summary: Summary) -> list[str]:
    """Say what was achieved, and what is proven about it."""
    lines = [_size_line(summary)]
    if summary.max_load is not None:
        lines.append(_load_line(summary.max_load, summary.lower_bound or 0))
    elif summary.objective != "weight" or summary.total is None:
        lines.append(_bound_line(summary))
    lines += _lines_about_scores(summary)
    if summary.short:
        lines.append(f"{some(summary.short, summary.nouns[0])} got some pairs, but fewer than their demand.")
    if summary.closed:
        lines.append(f"Closed, since too few would take part: {listed([name[:40] for name in summary.closed])}.")
    if summary.kept is not None:
        ending = f"; {summary.dropped:,} more are no longer edges." if summary.dropped else "."
        lines.append(f"Kept {some(summary.kept, 'earlier pair')}, and gave up {summary.moved:,}{ending}")
    if rules := [spelt(name) for name in summary.rules or () if name not in _NOT_RULES]:
        lines.append(f"The rules of {', '.join(rules)} hold, here and in every allocation that it is compared with.")
    if "lottery" in (summary.rules or ()):
        lines.append(f"The remaining ties were drawn by lottery, with the seed {summary.seed}.")
    if summary.is_flow is False and summary.proof:
        lines.append(
            f"The proof is {'the prices' if summary.proof == 'prices' else 'an integer search, not the prices'}."
        )
    if not summary.proven:
        lines.append(f"The gap of {summary.epsilon:.2%} that was asked for is NOT proven.")
    return lines


def _lines_about_scores(summary: Summary) -> list[str]:
    rules = summary.rules or ()
    has_tiers = "priorities" in rules or "priority_column" in rules
    is_cut_short = summary.is_flow is False and not summary.proven
    lines = []
    if summary.worst is not None:
        ending = "." if is_cut_short else ", and can be no better."
        lines.append(f"The worst pair has the {summary.score} {_figure(summary.worst)}{ending}")
    if has_tiers and summary.proven:
        lines.append("Each priority in turn has the most pairs, and then the best result, that it can have.")
    elif summary.objective in _PROFILES and summary.proven:
        lines.append(f"Of the allocations as large, this one has {_PROFILES[summary.objective_name]}.")
    if summary.total is None or summary.total_bound is None:
        return lines
    if has_tiers or summary.objective in _PROFILES or (is_cut_short and summary.total == summary.total_bound):
        return [*lines, f"The total {summary.score} is {_figure(summary.total)}."]
    return [*lines, _total_line(summary, summary.total, summary.total_bound)]


def ties_sentence(summary: Summary, tied: int) -> str:
    return (
        f"Ties decided what {some(tied, summary.nouns[0])} got, and the order of the rows can settle those; "
        "--lottery draws them fairly."
    )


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
    if "units" in (summary.added_columns or ()):
        size += " units"
    elif summary.format > 1 and summary.size > summary.left:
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
        f"{some(summary.rounds, 'round')} on {some(summary.machines, 'machine')} ({summary.backend}, {carried}), "
        f"and {some(summary.broadcast_rounds or 0, 'broadcast round')}; "
        f"peak {summary.peak_words:,} of {summary.words:,} words; {summary.seconds.solve:.2f} s."
    )
