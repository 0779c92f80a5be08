"""The syntax of OpenDSS scripts: parameters, abbreviations and file names."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

_CLOSING = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_TOKEN = re.compile(
    r"""
    (?P<comment> ! | // )
    | (?P<token> "[^"]*"? | '[^']*'? | \([^)]*\)? | \[[^\]]*\]? | \{[^}]*\}?
               | (?:[^\s,=!/] | /(?!/))+ )
      \s* (?P<equals> = )?
    """,
    re.VERBOSE,
)


class Parameter(NamedTuple):
    """`name=value`. The name is empty for a positional value, and `quote` for a bare one."""

    name: str
    value: str
    quote: str = ""

    def __str__(self) -> str:
        value = f"{self.quote}{self.value}{_CLOSING.get(self.quote, '')}"
        return f"{self.name}={value}" if self.name else value


def parse(line: str) -> list[Parameter]:
    """Split a line into parameters, up to any comment."""
    parameters, name = [], ""
    for match in _TOKEN.finditer(line):
        if match["comment"]:
            break
        token, quote = match["token"], ""
        if token[0] in _CLOSING:
            token, quote = token[1:].removesuffix(_CLOSING[token[0]]), token[0]
        if match["equals"] and not name:
            name = token
        else:
            parameters.append(Parameter(name, token, quote))
            name = ""
    return parameters


def quoted(name: str, value: str) -> Parameter:
    """Make a parameter with the first kind of quote that the value does not close."""
    quote = next((q for q, closing in _CLOSING.items() if closing not in value), None)
    if quote is None:
        raise ValueError(f"OpenDSS cannot quote {value}")
    return Parameter(name, value, quote)


def statements(lines: Iterable[str]) -> Iterator[tuple[int, list[Parameter]]]:
    """Yield each line that holds a command, with its number."""
    in_comment = False
    for number, line in enumerate(lines, start=1):
        text = line.strip()
        if in_comment or text.startswith("/*"):
            in_comment = "*/" not in text
        elif parameters := parse("~ " + text[1:] if text.startswith("~") else text):
            yield number, parameters


def expand(abbreviation: str, names: Sequence[str]) -> str | None:
    """Resolve a word as OpenDSS does: an exact match, else the first name that it begins."""
    word = abbreviation.lower()
    if word in names:
        return word
    return next((name for name in names if word and name.startswith(word)), None)


def find_file(name: str, folders: Iterable[Path]) -> Path | None:
    """Find a file named as on Windows, in any letter case.

    A full path from another machine is tried by ever shorter endings, because feeders are
    shared as folders.
    """
    written = PureWindowsPath(name.strip())
    parts = written.parts[1:] if written.anchor else written.parts
    folders = list(dict.fromkeys(folders))
    attempts = [(folder, parts) for folder in folders]
    if written.anchor:
        attempts.insert(0, (Path(written.anchor.replace("\\", "/")), parts))
        attempts += [(folder, parts[skip:]) for skip in range(1, len(parts)) for folder in folders]
    return next(filter(None, (_descend(folder, rest) for folder, rest in attempts)), None)


def _descend(path: Path, parts: Sequence[str]) -> Path | None:
    try:
        for part in parts:
            if (path / part).exists():
                path /= part
            else:
                path = min(p for p in path.iterdir() if p.name.lower() == part.lower())
    except (OSError, ValueError):
        return None
    return path
