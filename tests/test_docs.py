import re
import runpy
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

import feederflex
from feederflex.cli.commands import app
from tests.support import runs
from tests.support.feeders import lane

ROOT = Path(__file__).parents[1]
PAGES = sorted((ROOT / "docs").rglob("*.md"))
EXAMPLE = re.compile(r"```(sh|python|toml)\n(.*?)```", re.DOTALL)
WITH_EXAMPLES = [page for page in PAGES if EXAMPLE.search(page.read_text(encoding="utf-8"))]


def test_the_scenario_reference_is_current():
    reference = runpy.run_path(ROOT / "scripts/scenario_reference.py")["reference"]()
    assert (ROOT / "docs/scenario.md").read_text(encoding="utf-8") == reference, "run: make docs"


def test_links_lead_somewhere_and_every_page_is_linked():
    linked = {
        (page.parent / target).resolve()
        for page in [ROOT / "README.md", *PAGES]
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    }
    assert [path for path in linked if not path.exists()] == []
    assert set(PAGES) <= linked


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.stem)
def test_the_examples_run(page):
    """Blocks marked `console` need the reader's own files."""
    for language, code in EXAMPLE.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(code, {})
        elif language == "toml":
            Path("example.toml").write_text(code)
            feederflex.run("example.toml", days=1)
        else:
            for line in code.splitlines():
                done = CliRunner().invoke(app, shlex.split(line)[1:], catch_exceptions=False)
                assert done.exit_code == 0, done.output


@pytest.mark.parametrize("mechanism", [*runs.MECHANISMS, "optimal"])
def test_the_docs_name_every_table_column_and_key(mechanism):
    result = runs.run(feeder=lane(), mechanism=mechanism, batteries__share=1, appliances__share=1)
    pages = ("results.md", f"mechanisms/{mechanism}.md")
    text = "".join((ROOT / "docs" / page).read_text(encoding="utf-8") for page in pages)
    names = {
        *result.summary,
        *result.summary.get(mechanism, ()),
        *result.tables,
        *(c for table in result.tables.values() for c in table),
    }
    documented = set(re.findall(r"`(\w+)`", text))
    assert {name for name in names - documented if not re.search("voltage_[abc]_pu", name)} == set()
