"""The scenario's keys as a list, from which its template and its reference are written."""

import json
import textwrap
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo

from feederflex.inputs.scenario import Files, Scenario
from feederflex.inputs.tables.settings import FileSettings
from feederflex.model.settings import Settings


class Section(NamedTuple):
    """A TOML table; the top level has no name."""

    name: str
    description: str
    fields: dict[str, FieldInfo]
    repeats: bool = False

    @property
    def header(self) -> str:
        return f"[[{self.name}]]" if self.repeats else f"[{self.name}]"


def sections() -> list[Section]:
    top, nested = {}, []
    for name, field in Scenario.model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        model = next((k for k in kinds if isinstance(k, type) and issubclass(k, Settings)), None)
        if model:
            repeats = model is not field.annotation
            nested.append(Section(name, str(model.__doc__), model.model_fields, repeats))
        else:
            top[name] = field
    return [Section("", str(Scenario.__doc__), top), *nested]


def all_keys() -> list[str]:
    names = [section.name for section in sections() if section.name]
    options = [
        f"files.{use}.{key}" for use in Files.model_fields for key in FileSettings.model_fields
    ]
    return [key for key, _ in _dotted_fields()] + names + options


def meaning(field: FieldInfo) -> str:
    """A field's description on one line, with its choices."""
    kinds = (field.annotation, *get_args(field.annotation))
    choices = [word for kind in kinds if get_origin(kind) is Literal for word in get_args(kind)]
    listed = f" One of {', '.join(f'`{word}`' for word in choices)}." if choices else ""
    return " ".join(str(field.description).split()) + listed


def default_text(field: FieldInfo) -> str:
    """A field's default as TOML, or nothing if it has none."""
    return "" if field.is_required() or field.default in (None, {}) else _toml(field.default)


def template() -> str:
    """A scenario file that states every default and explains every key."""
    lines = []
    for section in sections():
        lines += ["", *_comment(section.description)]
        if section.name:
            lines.append(f"# {section.header}" if section.repeats else section.header)
        else:
            lines += _comment("Every key may be left out. Paths start from this file's folder.")
            lines.append("")
        for name, field in section.fields.items():
            default = default_text(field)
            lines += [
                *_comment(meaning(field)),
                f"{name} = {default}" if default else f"# {name} =",
            ]
    return "\n".join(lines[1:]) + "\n"


def _dotted_fields() -> Iterator[tuple[str, FieldInfo]]:
    for section in sections():
        for name, field in section.fields.items():
            yield f"{section.name}.{name}".lstrip("."), field


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 96, initial_indent="# ", subsequent_indent="# ")


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f'"{key}" = {_toml(item)}' for key, item in value.items()) + " }"
    return json.dumps(value)
