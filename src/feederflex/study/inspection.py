"""Saying what a user's file holds, before it is used."""

from feederflex.engine.results.result import Result
from feederflex.errors import InputError
from feederflex.inputs.case import load_feeder
from feederflex.study.feeder_facts import feeder_facts
from feederflex.study.options import PathLike, scenario_from


def inspect(
    file: PathLike,
    *,
    kind: str | None = None,
    ratings: PathLike | None = None,
    nominal_v: float | None = None,
) -> Result:
    """Read a file as a run would, and say what it holds, as `feederflex inspect` does.

    Args:
        file: An OpenDSS script.
        kind: `feeder`.
        ratings: A table of line ratings.
        nominal_v: Phase-to-neutral volts that count as 1 pu.

    Raises:
        InputError: The file cannot be used.
    """
    if kind not in (None, "feeder"):
        raise InputError(f"--kind cannot be '{kind}': it must be feeder.")
    scenario = scenario_from(None, {"feeder": file, "ratings": ratings, "nominal_v": nominal_v})
    return feeder_facts(load_feeder(scenario))
