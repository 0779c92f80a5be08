"""A real Dask scheduler and its workers, each a process, on loopback."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from distributed import Client

_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster(NamedTuple):
    address: str
    workers: list[subprocess.Popen]


@contextmanager
def cluster(folder: Path, workers: int = 2):
    processes = []

    def start(program, *arguments):
        line = [sys.executable, "-m", f"distributed.cli.dask_{program}", *arguments, *_LOOPBACK]
        processes.append(subprocess.Popen(line, cwd=folder, stderr=subprocess.DEVNULL))
        return processes[-1]

    try:
        note = folder / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", note)
        while not (note.exists() and note.read_text().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        address = json.loads(note.read_text())["address"]
        started = [
            start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(workers)
        ]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
        yield Cluster(address, started)
    finally:
        for process in processes:
            process.kill()
            process.wait()
