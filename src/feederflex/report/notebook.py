"""A result as a notebook shows it."""

from feederflex.model.result import Result
from feederflex.report.answers import answers, headline
from feederflex.report.page import render
from feederflex.report.plots import chart_makers, is_run

_MAX_ROWS, _MAX_COLUMNS = 20, 12
_REMARKS = ("errors", "warnings", "assumptions")
_OF_DESIGNS = ("mechanism", "guard", "rank", "system_cost", "violations", "missed_targets", "error")


def as_html(result: Result) -> str:
    """A run's answers, or else the main table; then the names of all tables and charts."""
    summary, table = result.summary, None
    if is_run(result):
        title = f"{summary['feeder']}: {summary['mechanism']}, guard {summary['guard']}"
        note, found = headline(summary), answers(result)
    else:
        title = str(summary.get("kind") or summary.get("paper") or "result").capitalize()
        note, found = summary.get("citation") or summary.get("file") or summary.get("name", ""), []
        table = next(iter(result.tables.values()), None)
        if table is not None and summary.get("kind") in ("comparison", "sweep"):
            table = table.filter([*summary.get("varied", ()), "seed", *_OF_DESIGNS])
    return render(
        "notebook.html",
        title=title,
        note=note,
        answers=found,
        table="" if table is None else table.to_html(max_rows=_MAX_ROWS, max_cols=_MAX_COLUMNS),
        warnings=[text for key in _REMARKS for text in summary.get(key, ())],
        tables=result.tables,
        charts=chart_makers(result),
    )
