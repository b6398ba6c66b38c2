import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from tests.harness import agencies, servers
from tests.harness.processes import Installation
from tests.harness.service import Service

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")

for name in [name for name in os.environ if name.startswith("LAGCAST_")]:
    del os.environ[name]  # A developer's own installation is never the one under test.
os.environ["OMP_WAIT_POLICY"] = "passive"  # Tests share the cores, so a thread that spins slows another test.
gc.set_threshold(20_000)  # as the command has it

SERVERS = {"postgres_server", "redis_url", "sqlite_url", "database_url", "embedded", "browser", "capped", "weekly"}
SLOW = (
    "project/test_set_ups test_manual test_hard_weeks test_back2future test_b2f_graph test_refinement "
    "test_no_senseless b2f- test_many_files damaged_files test_rt_holds test_exports_and_push test_months_and_quarters "
    "test_no_false_certainty auto/test_companions pinned/ test_briefing"
)


def pytest_collection_modifyitems(items):
    """`make quick` leaves out the tests that need a server of any sort, and those that train or replay at length."""
    for item in items:
        if SERVERS.intersection(item.fixturenames):
            item.add_marker("server")
        if any(part in item.nodeid for part in SLOW.split()):
            item.add_marker("slow")


@pytest.fixture(scope="session")
def postgres_server():
    with servers.any_postgres() as url:
        yield url


@pytest.fixture(scope="session")
def redis_url():
    with servers.any_redis() as url:
        yield url


@pytest.fixture
def postgres_url(postgres_server):
    with servers.new_database(postgres_server) as url:
        yield url


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path}/lagcast.db"


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request):
    return request.getfixturevalue(f"{request.param}_url")


@pytest.fixture
def service(database_url):
    """The API on each database in turn."""
    with Service(database_url) as service:
        yield service


@pytest.fixture
def light_service(sqlite_url):
    """For behaviour that no database has a part in."""
    with Service(sqlite_url) as service:
        yield service


@pytest.fixture
def embedded(tmp_path_factory):
    with Installation(tmp_path_factory.mktemp("embedded"), workers=1) as installation:
        yield installation


@pytest.fixture
def production(tmp_path_factory, postgres_url, redis_url):
    """Migrated, with nothing started."""
    folder = tmp_path_factory.mktemp("production")
    with Installation(folder, database_url=postgres_url, broker_url=redis_url) as installation:
        installation.migrate()
        yield installation
    servers.forget_messages(redis_url, postgres_url)


@pytest.fixture
def offline(tmp_path, monkeypatch):
    """For tests of sources. They have a cache and a short patience of their own, and fail if they call another host."""
    monkeypatch.setenv("LAGCAST_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr("lagcast.fetching.web.FIRST_PAUSE", 0)
    with agencies.only_this_machine(monkeypatch) as strays:
        yield
    assert strays == []


@pytest.fixture
def agency():
    """A plain address that has its first release."""
    with agencies.Agency() as agency:
        agency.publish(agencies.release(0), agencies.noon(0))
        yield agency


@pytest.fixture
def brief_training(monkeypatch):
    """For tests of where Back2Future's numbers come from and go, and not of how good they are."""
    from lagcast.methods import b2f

    monkeypatch.setattr(b2f, "RECIPE", b2f.RECIPE._replace(updates=10))
    monkeypatch.setattr(b2f.training, "PRETRAINING", 4)
    monkeypatch.setattr(b2f.training, "END_TO_END", 2)
