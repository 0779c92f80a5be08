"""Self-contained HTML pages."""

import json
from functools import cache
from typing import Any

import jinja2
from plotly import graph_objects as go
from plotly.offline import get_plotlyjs


def render(template: str, **values: Any) -> str:
    """Fill a template. Every value is escaped, and the page loads nothing from outside."""
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("feederflex.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["figure_data"] = _figure_data
    environment.globals["plotly_js"] = get_plotlyjs
    return environment


def _figure_data(figure: go.Figure) -> Any:
    return json.loads(figure.to_json())
