"""Finished runs on disk, so that a study started again does only what is left."""

import json
import os
from dataclasses import asdict
from pathlib import Path

from feederflex.engine.results.folder import SUMMARY
from feederflex.report.run_report import report_around
from feederflex.study.batch.jobs import Delivery, Job, Outcome
from feederflex.study.single_run import save

RUNS = "runs"


class Store:
    """A record for each run under `runs/`, beside its result folder if it has one.

    A record counts only for the key that it holds, which covers the code that wrote it.
    """

    def __init__(self, folder: Path | None) -> None:
        self._folder = None if folder is None else folder / RUNS

    def recall(self, key: str, job: Job) -> Outcome | None:
        if self._folder is None or (
            job.folder and not (self._folder / job.folder / SUMMARY).exists()
        ):
            return None
        try:
            record = json.loads((self._folder / f"{job.folder or key}.json").read_bytes())
            return Outcome(**record["outcome"]) if record["key"] == key else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def keep(self, key: str, job: Job, delivery: Delivery) -> None:
        if self._folder is None:
            return
        self._folder.mkdir(parents=True, exist_ok=True)
        record = self._folder / f"{job.folder or key}.json"
        if job.folder and delivery.result:
            record.unlink(missing_ok=True)  # it must never vouch for another run's folder
            report = report_around(delivery.result.summary, delivery.outcome.body)
            save(delivery.result, self._folder / job.folder, report, delivery.script)
        partial = record.with_suffix(".partial")
        with partial.open("w", encoding="utf-8") as file:
            json.dump({"key": key, "outcome": asdict(delivery.outcome)}, file)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(record)
