import pytest

from tests.support.postgres import postgres
from tests.support.service import TARIFF, running, scenario


@pytest.fixture(scope="session")
def server():
    with postgres() as started:
        yield started


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request):
    return (
        "live.db" if request.param == "sqlite" else request.getfixturevalue("server").new_database()
    )


@pytest.fixture
async def rig():
    """Cars charge on arrival, and homes with no meter are taken to draw little."""
    settings = scenario(prices__wholesale=TARIFF, live__household_peak_kw=0.5, live__default_kw=1.5)
    async with running(settings) as started:
        yield started
