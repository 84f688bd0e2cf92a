"""The map's HTTP server. It commands a root process, so a request must prove itself before anything is read of it."""

import contextlib
import json
import os
import re
import secrets
import socket
import socketserver
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any, Protocol
from urllib.parse import parse_qsl

from reweave.dataplane.errors import RequirementError
from reweave.models.errors import InputError

MAX_BODY_BYTES = 1024
MAX_CONNECTIONS = 32
_IDLE_S = 5
_LOOPBACK = "127.0.0.1"
_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d{1,5})?")  # Any port, since `ssh -L` may change it.
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

Json = Mapping[str, Any]
_Answer = tuple[HTTPStatus, str, bytes]


class Subject(Protocol):
    """What the page shows and commands. Any thread calls it, and `InputError` refuses a request."""

    def network(self) -> Json:
        """What never changes."""

    def state(self, source: str | None, target: str | None) -> Json:
        """How things stand, with the tunnels of a pair if both of its routers are named."""

    def order(self, body: bytes) -> None:
        """Take an order."""


def listen(port: int) -> socket.socket:
    """A listening socket on loopback. Port 0 is any free one."""
    try:
        return socket.create_server((_LOOPBACK, port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise RequirementError(f"cannot serve the map on {_LOOPBACK}:{port} ({cause}); choose another --port") from None


@contextlib.contextmanager
def serving(subject: Subject, port: int = 0) -> Iterator[str]:
    """Serve during the block, and give the page's address, which holds the token."""
    with _Server(subject, port) as server:
        threading.Thread(target=server.serve_forever, args=(0.1,), name="map", daemon=True).start()
        try:
            yield f"http://{_LOOPBACK}:{server.socket.getsockname()[1]}/?token={server.token}"
        finally:
            server.shutdown()


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, subject: Subject, port: int) -> None:
        socketserver.BaseServer.__init__(self, (_LOOPBACK, port), _Handler)
        self.socket = listen(port)
        self.subject = subject
        self.token = secrets.token_urlsafe(24)
        self.files = {f"/{file.name}": file.read_bytes() for file in files(__package__).joinpath("page").iterdir()}
        self._room = threading.Semaphore(MAX_CONNECTIONS)

    def verify_request(self, *_: Any) -> bool:
        return self._room.acquire(blocking=False)

    def finish_request(self, *request: Any) -> None:
        try:
            super().finish_request(*request)
        finally:
            self._room.release()

    def handle_error(self, *request: Any) -> None:
        """A browser that hangs up is no reason to write on the lab's console."""
        if not isinstance(sys.exception(), OSError):
            super().handle_error(*request)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = _IDLE_S

    def do_GET(self) -> None:
        self._serve(self._get)

    def do_POST(self) -> None:
        self._serve(self._post)

    def log_message(self, *_: Any) -> None:
        """The token is in every request line, and the terminal is the console's."""

    def _serve(self, method: Callable[[str, Mapping[str, str]], _Answer]) -> None:
        path, _, query = self.path.partition("?")
        fields = dict(parse_qsl(query))
        try:
            status, kind, body = self._refusal(path, fields) or method(path, fields)
        except InputError as error:
            status, kind, body = _text(HTTPStatus.BAD_REQUEST, str(error))
        except (OSError, RequirementError) as error:
            status, kind, body = _text(HTTPStatus.SERVICE_UNAVAILABLE, str(error))
        self.send_response(status)
        for name, value in {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": len(body), **_HEADERS}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def _refusal(self, path: str, fields: Mapping[str, str]) -> _Answer | None:
        host = self.headers.get("Host", "")
        if not _HOST.fullmatch(host):  # Another site's name may have been made to resolve to loopback.
            return _text(HTTPStatus.FORBIDDEN, f"the map answers only as {_LOOPBACK} or localhost")
        if self.headers.get("Origin") not in (None, f"http://{host}"):
            return _text(HTTPStatus.FORBIDDEN, "the map answers only its own page")
        public = self.command == "GET" and path in self.server.files  # The same in every installation.
        if not public and not secrets.compare_digest(fields.get("token", "").encode(), self.server.token.encode()):
            return _text(HTTPStatus.FORBIDDEN, "the token is missing or wrong; open the address that the lab printed")
        return None

    def _get(self, path: str, fields: Mapping[str, str]) -> _Answer:
        if path == "/network":
            return _json(self.server.subject.network())
        if path == "/state":
            return _json(self.server.subject.state(fields.get("source"), fields.get("target")))
        name = "/index.html" if path == "/" else path
        if name not in self.server.files:
            return _text(HTTPStatus.NOT_FOUND, "there is no such page")
        return HTTPStatus.OK, _TYPES[name.rpartition(".")[2]], self.server.files[name]

    def _post(self, path: str, _: Mapping[str, str]) -> _Answer:
        length = self.headers.get("Content-Length", "")
        if path != "/orders":
            return _text(HTTPStatus.NOT_FOUND, "orders go to /orders")
        if self.headers.get_content_type() != "application/json":  # Which no form on another site can send.
            return _text(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "an order is application/json")
        if not re.fullmatch(r"[0-9]{1,9}", length):
            return _text(HTTPStatus.LENGTH_REQUIRED, "an order needs a Content-Length")
        if int(length) > MAX_BODY_BYTES:
            return _text(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"an order has at most {MAX_BODY_BYTES} bytes")
        self.server.subject.order(self.rfile.read(int(length)))
        return _text(HTTPStatus.ACCEPTED, "accepted")


def _text(status: HTTPStatus, message: str) -> _Answer:
    return status, "text/plain", f"{message}\n".encode(errors="replace")


def _json(value: Json) -> _Answer:
    return HTTPStatus.OK, "application/json", json.dumps(value, allow_nan=False).encode()
