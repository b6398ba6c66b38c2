"""The client beside proxies and certificates. Every server is the test's own, on loopback."""

import os
import ssl
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest
import yaml

import lagcast
from lagcast.core.errors import Unavailable, Unreachable
from lagcast.fetching import transport
from tests.harness import certificates
from tests.harness.processes import ROOT, run

ELSEWHERE = "http://lagcast.invalid:8000"  # Only a proxy is ever asked for it, and answers by itself.


class Answering(BaseHTTPRequestHandler):
    """A service with no signals, and a proxy that answers for any."""

    def do_GET(self):
        self.server.seen.append((self.path, self.headers["Authorization"]))
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b'{"items": []}')

    def log_message(self, *_):
        pass


class Socks(Answering):
    def handle(self):
        self.rfile.read(self.rfile.read(2)[1])
        self.wfile.write(b"\5\0")
        self.server.seen.append(self.rfile.read(self.rfile.read(5)[4] + 2)[:-2].decode())
        self.wfile.write(b"\5\0\0\1" + bytes(6))
        super().handle()


class NotUnderstanding(Answering):
    def handle(self):
        self.request.recv(4096)
        self.wfile.write(b"HTTP/1.1 400 Bad Request\r\n\r\n")


@contextmanager
def serving(handler=Answering, certificate=None):
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        server.seen, server.address = [], f"127.0.0.1:{server.server_port}"
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*certificate)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@pytest.fixture(autouse=True)
def no_proxies(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


def ask(url, retries=0):
    with lagcast.Client(url, key="secret", retries=retries) as client:
        return client.signals()


@pytest.mark.parametrize("variable", ["HTTP_PROXY", "http_proxy", "ALL_PROXY"])
@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_the_key_for_this_machine_never_goes_to_a_proxy(monkeypatch, variable, host):
    with serving() as proxy, serving() as service:
        monkeypatch.setenv(variable, f"http://{proxy.address}")
        ask(f"http://{host}:{service.server_port}")
    assert (proxy.seen, service.seen) == ([], [("/signals", "Bearer secret")])


def test_a_command_and_compose_s_health_check_pass_the_proxy_by(monkeypatch):
    *_, script = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["api"]["healthcheck"]["test"]
    with serving() as proxy, serving() as service:
        monkeypatch.setenv("HTTP_PROXY", f"http://{proxy.address}")
        run("pushes", "--signal", "cases", url=f"http://{service.address}", key="secret")
        subprocess.run([sys.executable, "-c", script.replace("127.0.0.1:8000", service.address)], check=True)
    assert (proxy.seen, [key for _, key in service.seen]) == ([], ["Bearer secret", None])


@pytest.mark.parametrize(
    ("host", "no_proxy", "is_proxied"),
    [
        *((host, "", False) for host in ("127.8.0.1", "127.1", "[::1]", "[::ffff:127.0.0.1]", "0.0.0.0")),
        *((host, "", False) for host in ("LOCALHOST.", "lagcast.localhost")),
        *((host, "", True) for host in ("localhost.example", "127.0.0.1.example", "192.0.2.1")),
        *(("a.example", entry, False) for entry in ("*", "b, *", ".example", "a.example:81", "http://a.example")),
        ("a.example", "b.example,[::1],fd00::/8", True),
        ("192.0.2.1", "192.0.2.0/24", False),
    ],
)
def test_which_addresses_are_proxied(monkeypatch, host, no_proxy, is_proxied):
    monkeypatch.setenv("HTTP_PROXY", "127.0.0.1:3128")
    monkeypatch.setenv("NO_PROXY", no_proxy)
    assert bool(transport.proxy_for(httpx.URL(f"http://{host}:81"))) == is_proxied


def test_another_machine_is_reached_through_its_proxy_whatever_the_others_are(monkeypatch):
    monkeypatch.setenv("ALL_PROXY", "socks://127.0.0.1:1")
    with serving() as proxy:
        monkeypatch.setenv("HTTP_PROXY", proxy.address)
        ask(ELSEWHERE)
    assert proxy.seen == [(f"{ELSEWHERE}/signals", "Bearer secret")]


@pytest.mark.parametrize("scheme", ["socks5", "socks5h"])
def test_a_socks_proxy_is_used(monkeypatch, scheme):
    with serving(Socks) as proxy:
        monkeypatch.setenv("ALL_PROXY", f"{scheme}://{proxy.address}")
        ask(ELSEWHERE)
    assert proxy.seen == ["lagcast.invalid", ("/signals", "Bearer secret")]


def test_a_proxy_that_cannot_be_used_is_named_without_its_password(monkeypatch):
    monkeypatch.setenv("ALL_PROXY", "socks4://me:hidden@127.0.0.1:1")
    with pytest.raises(Unreachable, match="ALL_PROXY cannot be used") as refusal:
        ask(ELSEWHERE)
    with serving(NotUnderstanding) as proxy:
        monkeypatch.setenv("ALL_PROXY", f"socks5://me:hidden@{proxy.address}")
        with pytest.raises(Unavailable, match=f"through the proxy {proxy.address}") as failure:
            ask(ELSEWHERE)
    assert "hidden" not in f"{refusal.value} {failure.value}"


def test_a_bad_certificate_is_not_tried_again(tmp_path, monkeypatch, capsys):
    certificate = certificates.self_signed(tmp_path, "IP:127.0.0.1")
    with serving(certificate=certificate) as service, serving(NotUnderstanding) as plain:
        with pytest.raises(Unreachable, match=r"not trusted: self.signed.*SSL_CERT_FILE"):
            ask(f"https://{service.address}", retries=1)
        with pytest.raises(Unreachable, match="No encrypted connection"):
            ask(f"https://{plain.address}", retries=1)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate.file))
        with pytest.raises(Unreachable, match="not trusted: Hostname mismatch"):
            ask(f"https://localhost:{service.server_port}", retries=1)
        assert (service.seen, capsys.readouterr().err) == ([], "")
        assert ask(f"https://{service.address}").empty


def test_missing_certificates_matter_only_to_https(tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "gone.pem"))
    with serving() as service:
        assert ask(f"http://{service.address}").empty
        with pytest.raises(Unreachable, match=r"gone\.pem cannot be read"):
            ask(f"https://{service.address}")


@pytest.mark.parametrize("url", ["localhost:8000", "http://127.0.0.1:port", "ftp://127.0.0.1"])
def test_a_bad_url_is_named_beside_a_proxy_too(monkeypatch, url):
    monkeypatch.setenv("ALL_PROXY", "http://127.0.0.1:1")
    with pytest.raises(Unreachable, match="URL cannot be used"):
        ask(url)
