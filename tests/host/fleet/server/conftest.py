"""Databases, a broker and servers, all on loopback."""

import pytest
from tests.host.fleet.server.rig import Rig
from tests.support.mosquitto import Mosquitto, find_mosquitto
from tests.support.postgres import Postgres, find_postgres


@pytest.fixture(scope="session")
def postgres(require_tool):
    require_tool(find_postgres(), "apt-get install postgresql")
    require_tool("pgrep", "apt-get install procps")
    with Postgres() as cluster:
        yield cluster


@pytest.fixture(params=["sqlite", "postgres"])
def location(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        return str(tmp_path / "fleet.db")
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def make_rig(tmp_path):
    rigs = []

    def make(location=None, **options):
        rigs.append(Rig(location or tmp_path / "fleet.db", **options))
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.close()


@pytest.fixture
def rig(make_rig):
    return make_rig()


@pytest.fixture
def make_broker(require_tool, tmp_path):
    require_tool(find_mosquitto(), "apt-get install mosquitto")
    return lambda **options: Mosquitto(tmp_path / "broker", **options)
