"""The result folder, written so that an interruption never costs a result.

Files are written in a hidden folder inside it. One rename then marks them complete, and only
after that do they replace the earlier ones. Whoever next opens the folder finishes a replacement
that was cut short.
"""

import json
import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from feederflex.engine.results.files import read_table, write_table
from feederflex.errors import InputError, some_of
from feederflex.model.result import Result
from feederflex.model.tables import in_parts

FORMAT = 1
SUMMARY = "summary.json"
REPORT = "report.html"

_PARTIAL = ".feederflex-partial-"
_COMPLETE = ".feederflex-complete"


def check_destination(folder: Path) -> None:
    """Refuse, before any work is done, a place where a result cannot be written."""
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise InputError(f"{existing}: this is a file, so it cannot hold the results.")
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"{folder}: results cannot be written here: {error.strerror}.") from None
    _finish_replacement(folder)
    _refuse_to_overwrite(folder, [SUMMARY, REPORT])
    chain = (_read_summary(folder) or {}).get("chain")
    if chain and not chain["embedded"] and chain["paid"] is None:
        raise InputError(
            f"{folder}: its trades are partly settled by the contract {chain['contract']}, which "
            "may still hold money. Finish with feederflex settle, or choose another --out."
        )


def write_result(result: Result, folder: Path, suffix: str, documents: Mapping[str, str]) -> None:
    """Write the tables as `suffix` files, the summary, and text `documents` by their names."""
    folder.mkdir(parents=True, exist_ok=True)
    _finish_replacement(folder)
    tables = {f"{name}.{suffix}": in_parts(result.tables, name) for name in result.tables}
    _refuse_to_overwrite(folder, [SUMMARY, *tables, *documents])
    for abandoned in folder.glob(f"{_PARTIAL}*"):
        shutil.rmtree(abandoned, ignore_errors=True)
    partial = Path(tempfile.mkdtemp(prefix=_PARTIAL, dir=folder))
    try:
        files = {name: write_table(parts, partial / name) for name, parts in tables.items()}
        summary = {**result.summary, "files": files | dict.fromkeys(documents)}
        texts = {**documents, SUMMARY: json.dumps(summary, indent=2, allow_nan=False) + "\n"}
        for name, text in texts.items():
            (partial / name).write_text(text, encoding="utf-8")
        for path in partial.iterdir():
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        partial.rename(folder / _COMPLETE)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
        try:
            _finish_replacement(folder)
        except KeyboardInterrupt:
            _finish_replacement(folder)
            raise


def rewrite_result(result: Result, folder: Path) -> None:
    """Replace a folder's summary and tables, and keep its file type and its documents."""
    files = (_read_summary(folder) or {}).get("files", {})
    documents = {
        name: (folder / Path(name).name).read_text(encoding="utf-8")
        for name, kinds in files.items()
        if kinds is None and (folder / name).is_file()
    }
    write_result(
        result,
        folder,
        result.summary["scenario"]["output"]["tables"],
        {Path(name).name: text for name, text in documents.items()},
    )


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Open a result folder that `run` wrote."""
    folder = Path(folder)
    _finish_replacement(folder)
    if (summary := _read_summary(folder)) is None:
        raise InputError(f"{folder}: there is no {SUMMARY} of a feederflex run here.")
    if summary["format"] > FORMAT:
        raise InputError(
            f"{folder}: this result has format {summary['format']}, and this version of "
            f"feederflex reads up to {FORMAT}. Upgrade feederflex."
        )
    tables = {}
    for name, kinds in summary.pop("files").items():
        if kinds:
            path = folder / Path(name).name
            try:
                tables[path.stem] = read_table(path, kinds, summary["timezone"])
            except (OSError, ValueError, KeyError) as error:
                raise InputError(f"{path}: this table cannot be read: {error}") from None
    return Result(summary, tables)


def _read_summary(folder: Path) -> dict[str, Any] | None:
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        ours = isinstance(summary["format"], int) and isinstance(summary["files"], dict)
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return summary if ours else None


def _own_files(folder: Path) -> set[str]:
    summary = _read_summary(folder)
    return {SUMMARY, *(Path(name).name for name in summary["files"])} if summary else set()


def _refuse_to_overwrite(folder: Path, names: list[str]) -> None:
    own = _own_files(folder)
    if foreign := [name for name in names if name not in own and (folder / name).exists()]:
        raise InputError(
            f"{folder}: it holds {some_of(foreign)}, which no run wrote and this one would "
            "replace. Choose another folder with --out."
        )


def _finish_replacement(folder: Path) -> None:
    """Move complete files into place. The summary goes last, so this can be run again."""
    complete = folder / _COMPLETE
    if not complete.is_dir():
        return
    if new := _own_files(complete):
        for name in _own_files(folder) - new:
            (folder / name).unlink(missing_ok=True)
        for path in sorted(complete.iterdir(), key=lambda path: path.name == SUMMARY):
            path.replace(folder / path.name)
    shutil.rmtree(complete)
