import gc
import os
import shutil
import sys

import pytest
from hypothesis import settings

from feederflex.plugin import catalogue
from tests.support.data import NoDataError

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Undo what importing web3 did, as the product does, and leave what the embedded chain sets."""
    sys.setrecursionlimit(12_288)
    gc.freeze()  # or every full collection goes through all that was imported


def _skip_without_data():
    try:
        return (yield)
    except NoDataError as absent:
        pytest.skip(str(absent))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup():
    return (yield from _skip_without_data())


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    return (yield from _skip_without_data())


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("FEEDERFLEX_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"Nothing may skip here: {report.longrepr}"
    return report


@pytest.fixture
def mosquitto_programs():
    if not shutil.which("mosquitto_sub"):
        pytest.skip("needs Mosquitto and its clients on the PATH")


@pytest.fixture
def anyio_backend():
    """The event loop that the service runs on."""
    return "asyncio", {"use_uvloop": sys.platform != "win32"}


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    """No test writes into the checkout."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _own_plugins(monkeypatch):
    for own in (catalogue.MECHANISMS, catalogue.GUARDS):
        monkeypatch.setattr(own, "registered", {})
