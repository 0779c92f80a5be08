"""Reading a charging log with no options, against pandas when it is told the exact format."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa

import feederflex
from benchmarks import harness

_STYLES = {
    "ISO dates, commas": {"sep": ",", "decimal": ".", "date_format": "%Y-%m-%d %H:%M:%S"},
    "Day first, semicolons, decimal commas": {
        "sep": ";",
        "decimal": ",",
        "date_format": "%d.%m.%Y %H:%M",
    },
}
_ROWS = 1_000_000
_STAYS_PER_USER = 500


def write_log(path: Path, rows: int, style: dict[str, str]) -> Path:
    random = np.random.default_rng(0)
    user, day = np.divmod(random.permutation(rows), _STAYS_PER_USER)
    start = pd.Timestamp("2022-01-01") + pd.to_timedelta(
        day * 1440 + random.integers(900, 1380, rows), "min"
    )
    log = {
        "session": np.arange(rows),
        "user": pd.Series(user).map("user-{}".format),
        "start": start,
        "end": start + pd.to_timedelta(random.integers(30, 900, rows), "min"),
        "energy (kWh)": random.gamma(2, 6, rows).round(2),
    }
    pd.DataFrame(log).to_csv(path, index=False, **style)
    return path


def with_pandas(path: Path, style: dict[str, str]) -> None:
    log = pd.read_csv(path, sep=style["sep"], decimal=style["decimal"])
    for column in ("start", "end"):
        pd.to_datetime(log[column], format=style["date_format"])


def our_seconds(path: Path) -> float:
    return harness.median_seconds(
        lambda _: feederflex.inspect(path, timezone="Europe/Oslo"), range(5)
    )


def our_megabytes(path: Path) -> float:
    return harness.peak_megabytes(
        f"import feederflex; feederflex.inspect({str(path)!r}, timezone='UTC')"
    )


def main() -> None:
    pa.set_cpu_count(1)
    rows = []
    with TemporaryDirectory() as folder:
        for name, style in _STYLES.items():
            large = write_log(Path(folder, "large.csv"), _ROWS, style)
            theirs = harness.median_seconds(lambda s: with_pandas(large, s), [style] * 3)  # noqa: B023
            ours = our_seconds(large)
            rows.append((name, f"{ours:.2f} s against {theirs:.2f} s", f"{ours / theirs:.2f}", "3"))
        tiny, small = (write_log(Path(folder, f"{n}.csv"), n, style) for n in (500, _ROWS // 10))
        tenth = our_seconds(small)
        rows.append(
            (
                "Time, against a tenth of the rows",
                f"{ours:.2f} s against {tenth:.2f} s",
                f"{ours / tenth:.1f}",
                "about 10",
            )
        )
        idle = our_megabytes(tiny)
        most, least = our_megabytes(large) - idle, our_megabytes(small) - idle
        rows.append(
            (
                "Memory, likewise",
                f"{most:.0f} MB against {least:.0f} MB",
                f"{most / least:.1f}",
                "about 10",
            )
        )
    harness.print_table(("A million rows", "Measured", "Ratio", "Target, at most"), rows)


if __name__ == "__main__":
    main()
