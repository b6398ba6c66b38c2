"""Requests that offer another protocol, as Java's HttpClient and `curl --http2` send them."""

import re
import socket

import pytest

from tests.harness.data import canonical
from tests.harness.listening import listening

H2C = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAMAAABkAAQCAAAAAAIAAAAA"}


def rows(day, count):
    return canonical(*(f"{place},all,2024-01-0{day},2024-01-0{day},5" for place in range(count))).encode()


def test_a_push_that_offers_http_2_keeps_its_body(embedded):
    embedded.serve()
    client = embedded.client
    client.headers.update(H2C)
    assert client.put("/signals/cases", json={"methods": ["uncorrected"]}).status_code == 201
    with_length, chunked = rows(1, 2000), iter(rows(2, 2000).splitlines(keepends=True))
    for content in (with_length, chunked):
        assert client.post("/ingest?signal=cases", content=content).json()["added"] == 2000


def request(line, body=b"", **headers):
    headers = {"Host": "127.0.0.1", **H2C, "Content-Length": len(body), **headers}
    return "\r\n".join([f"{line} HTTP/1.1", *(f"{a}: {b}" for a, b in headers.items()), "\r\n"]).encode() + body


@pytest.mark.parametrize("offer", ["h2c", "websocket"])
@pytest.mark.parametrize("packet", [7, 10_000])
def test_offers_are_declined_however_requests_are_cut_into_packets(light_service, offer, packet):
    light_service.create()
    with listening(light_service.app) as url:
        host, port = (address := url.removeprefix("http://")).split(":")
        push, headers = "POST /ingest?signal=cases", {"Host": address, "Upgrade": offer}
        sent = request(push, rows(1, 2), **headers) + request("GET /health", **headers)
        sent += request(push, rows(2, 3), **headers, Connection="close, Upgrade")
        with socket.create_connection((host, int(port)), timeout=30) as connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            for start in range(0, len(sent), packet):
                connection.sendall(sent[start : start + packet])
            answers = connection.makefile("rb").read()
    assert re.findall(rb"HTTP/1.1 (\d+)", answers) == [b"200"] * 3
    assert re.findall(rb'"added":(\d+)', answers) == [b"2", b"3"]
