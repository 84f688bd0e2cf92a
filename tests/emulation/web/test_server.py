"""The server's guards, in front of a subject that only notes its orders."""

import http.client
import json
import socket
from contextlib import ExitStack, closing, suppress
from urllib.parse import urlsplit

import psutil
import pytest

from reweave.dataplane.errors import RequirementError
from reweave.emulation.web.server import MAX_BODY_BYTES, MAX_CONNECTIONS, serving

JSON = {"Content-Type": "application/json"}


class Notebook:
    def __init__(self):
        self.orders = []

    def network(self):
        return {"name": "secret"}

    def state(self, source, target):
        return {"pair": [source, target]}

    def order(self, body):
        self.orders.append(body)


@pytest.fixture
def subject():
    return Notebook()


@pytest.fixture
def address(subject):
    with serving(subject) as served:
        yield urlsplit(served)


def request(address, target, body=None, headers=JSON):
    with closing(http.client.HTTPConnection(address.hostname, address.port, timeout=30)) as connection:
        connection.request("GET" if body is None else "POST", target.format(address.query), body, headers)
        answer = connection.getresponse()
        return answer.status, answer.read(), answer.headers


def test_the_printed_address_opens_everything(address, subject):
    status, page, headers = request(address, "/?{}")
    assert (status, page[:15]) == (200, b"<!doctype html>")
    assert "default-src 'none'" in headers["Content-Security-Policy"]
    assert "unsafe" not in headers["Content-Security-Policy"]
    assert json.loads(request(address, "/state?{}&source=Z%C3%BCrich&target=b")[1]) == {"pair": ["Zürich", "b"]}
    for host in (address.netloc, "localhost:9000"):
        assert request(address, "/orders?{}", b"{}", JSON | {"Host": host, "Origin": f"http://{host}"})[0] == 202
    assert subject.orders == [b"{}", b"{}"]


def test_it_listens_on_loopback_with_a_new_token_each_time(address, subject):
    listening = [each.laddr for each in psutil.Process().net_connections() if each.laddr.port == address.port]
    assert listening == [("127.0.0.1", address.port)]
    with serving(subject) as other:
        assert urlsplit(other).query != address.query
    with pytest.raises(RequirementError, match="choose another --port"), serving(subject, address.port):
        pass


def test_a_request_without_the_token_gets_nothing_and_changes_nothing(address, subject):
    for query in ("", "token=", "token=%C3%BC", "{}x", address.query[:-1]):
        for path, body in (("/", None), ("/network", None), ("/state", None), ("/orders", b"{}"), ("/main.js", b"{}")):
            assert request(address, f"{path}?{query}", body)[0] == 403
    assert subject.orders == []


def test_bad_requests_with_the_token_change_nothing(address, subject):
    refused = [
        (403, {"Origin": "http://example.test"}),
        (403, {"Origin": "null"}),
        (403, {"Origin": f"http://127.0.0.1:{address.port + 1}"}),
        (403, {"Host": "example.test", "Origin": "http://example.test"}),
        (403, {"Host": "localhost.example.test"}),
        (415, {"Content-Type": "text/plain"}),
        (411, {"Content-Length": "-1"}),
        (413, {"Content-Length": str(MAX_BODY_BYTES + 1)}),
    ]
    assert [(request(address, "/orders?{}", b"", JSON | headers)[0], headers) for _, headers in refused] == refused
    for path in ("/orders", "/../server.py", "/page/main.js"):
        assert request(address, path + "?{}")[0] == 404
    assert subject.orders == []


def test_connections_are_bounded(address, until):
    def answers():
        with suppress(ConnectionError):
            return request(address, "/network?{}")[0] == 200

    with ExitStack() as idle:
        for _ in range(MAX_CONNECTIONS):
            idle.enter_context(socket.create_connection((address.hostname, address.port)))
        assert not answers()
    until(answers)
