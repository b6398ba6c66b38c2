"""A `rediss://` broker must prove who it is."""

import pytest
import redis

from app.services.operations.config import Config
from app.services.runtime import Runtime
from lagcast.core.errors import InvalidInput
from tests.harness import certificates, servers
from tests.harness.data import canonical
from tests.harness.processes import Installation

pytestmark = [pytest.mark.server, pytest.mark.xdist_group("broker_tls")]


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    return certificates.self_signed(tmp_path_factory.mktemp("certificate"), "IP:127.0.0.1")


@pytest.fixture(scope="module")
def broker(certificate):
    with servers.Redis(certificate) as server:
        yield server


@pytest.mark.parametrize(
    ("url", "is_accepted"),
    [
        ("rediss://127.0.0.1:{port}/0", False),
        ("rediss://127.0.0.1:{port}/0?ssl_ca_certs={file}", True),
        ("rediss://localhost:{port}/0?ssl_ca_certs={file}", False),
        ("rediss://localhost:{port}/0?ssl_ca_certs={file}&ssl_check_hostname=false", True),
        ("rediss://localhost:{port}/0?ssl_cert_reqs=none", True),
        ("rediss://127.0.0.1:{port}/0;rediss://127.0.0.1:{port}/1", False),
    ],
)
def test_only_a_trusted_broker_is_sent_messages(broker, certificate, sqlite_url, caplog, url, is_accepted):
    url = url.format(port=broker.tls_port, file=certificate.file)
    Runtime(Config(database_url=sqlite_url, broker_url=url)).wake(["cpu"])
    with redis.Redis.from_url(broker.url, protocol=2) as client:
        has_message = bool(client.keys(f"*{sqlite_url.removeprefix('sqlite:///')}:cpu"))
    assert (has_message, "certificate verify failed" in caplog.text) == (is_accepted, not is_accepted)


def test_a_worker_waits_for_a_broker_that_it_trusts(broker, certificate, tmp_path, postgres_url, monkeypatch):
    url = f"rediss://127.0.0.1:{broker.tls_port}/0"
    with Installation(tmp_path, database_url=postgres_url, broker_url=url) as installation:
        installation.migrate()
        doubting = installation.start("worker")
        servers.eventually(lambda: "Cannot connect to rediss" in installation.log.read_text(), 60)
        assert "certificate verify failed" in installation.log.read_text()
        installation.kill(doubting)

        monkeypatch.setenv("SSL_CERT_FILE", str(certificate.file))
        installation.start("worker")
        installation.serve()
        installation.client.put("/signals/cases", json={"methods": ["uncorrected"]})
        content = canonical("06,all,2024-01-01,2024-01-02,5")
        receipt = installation.client.post("/ingest?signal=cases&wait=200", content=content).json()
        assert receipt["job"]["status"] == "succeeded"


def test_a_misspelt_requirement_is_refused_without_showing_the_password(monkeypatch):
    monkeypatch.setenv("LAGCAST_BROKER_URL", "rediss://:secret@127.0.0.1/0?ssl_cert_reqs=yes")
    with pytest.raises(InvalidInput, match=r"^LAGCAST_BROKER_URL is not valid\. ssl_cert_reqs must be [\w ,]+\.$"):
        Config.from_environment()
