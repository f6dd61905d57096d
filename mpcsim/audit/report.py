"""Write `report.html` for any algorithm's log. The file includes the plotting library, so it works offline."""

from importlib.util import find_spec
from pathlib import Path

import jinja2

from mpcsim.audit import figures
from mpcsim.audit.check import check
from mpcsim.audit.log import DamagedLog, Reader
from mpcsim.audit.skew import spreads
from mpcsim.files import REPORT, replacing, require_replaceable

_MOST_ROWS = 200


def _plotly_source() -> str:
    """Read from the package's files: importing Plotly would take longer than a small run."""
    spec = find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")


def _cell(value: object) -> str:
    if isinstance(value, float):
        short = f"{value:,.4f}".rstrip("0").rstrip(".")
        return short if "." in short or value.is_integer() else repr(value)  # never a whole number that it is not
    return f"{value:,}" if type(value) is int else "–" if value is None else str(value)[:500]


def write_report(audit: Reader) -> Path:
    entries = audit.entries()
    findings = check(audit)
    try:
        plots = [
            figures.peaks(entries),
            figures.heat_map(audit, entries),
            *([] if findings.faults else figures.traffic_matrix(audit, entries[0]["machines"])),
            *figures.series(entries),
            figures.memory(entries),
        ]
    except (KeyError, TypeError, ValueError, AttributeError, ZeroDivisionError) as error:
        raise DamagedLog(f"{audit.folder}: the log is too damaged to draw ({error!r})") from error
    sections = [*entries, *audit.attachments()]
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["cell"] = _cell
    environment.filters["values"] = lambda row: list(row.values())
    page = environment.from_string(Path(__file__).with_name("report.html.jinja").read_text("utf-8")).render(
        name=audit.folder.resolve().name.replace(".partial", audit.folder.resolve().parent.name),
        findings=findings,
        run=entries[0],
        plots=plots,
        tables={
            entry["title"]: entry for entry in entries if entry["type"] == "table" and "lead" not in entry
        }.values(),
        leads={entry["title"]: entry for entry in sections if entry["type"] == "table" and "lead" in entry}.values(),
        stages=[stage.row() for stage in findings.stages],
        spreads=[] if findings.faults else spreads(audit),
        events=[entry for entry in entries if entry["type"] in ("note", "violation", "recovery")],
        most=_MOST_ROWS,
        plotly=_plotly_source(),
    )
    path = audit.folder / REPORT
    require_replaceable(path)
    with replacing(path) as partial:
        partial.write_text(page, "utf-8", errors="backslashreplace")
    return path
