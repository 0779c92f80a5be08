"""Running a paper's own cases."""

from importlib import import_module
from typing import Unpack

import pandas as pd
from threadpoolctl import threadpool_limits

from feederflex.engine.results.result import Result
from feederflex.errors import InputError, suggestion
from feederflex.study.options import Options

PAPERS = ("hoque", "singhal", "khan", "azar", "salmani")


def reproduce(paper: str, **options: Unpack[Options]) -> Result:
    """Run a paper's cases, as `feederflex reproduce` does.

    Args:
        paper: Its first author's name.
        **options: Those of `run`, for the cases that need a feeder or other inputs.

    Returns:
        The table `figures`, with the paper's numbers beside ours, and notes in the summary.

    Raises:
        InputError: The paper is not known, or a file or a value cannot be used.
    """
    name = paper.strip().lower()
    if name not in PAPERS:
        known = ", ".join(PAPERS)
        raise InputError(
            f"There is no paper '{paper}'; choose from {known}.{suggestion(name, PAPERS)}"
        )
    with threadpool_limits(1):
        citation, figures, notes = import_module(f"feederflex.study.papers.{name}").reproduce(
            options
        )
    table = pd.DataFrame(figures).astype({"paper": float, "ours": float}).round({"ours": 6})
    return Result({"paper": name, "citation": citation, "notes": notes}, {"figures": table})
