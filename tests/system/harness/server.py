"""The HTTP server on loopback that each of the tests' mocks is."""

import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self


class Exchange(BaseHTTPRequestHandler):
    """One request. Without a call of `reply`, the server hangs up on it."""

    def body(self) -> bytes:
        return self.rfile.read(int(self.headers.get("Content-Length", 0)))

    def reply(self, status: int, data: bytes, content_type: str | None = None) -> None:
        self.send_response(status)
        if content_type:
            self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_: Any, **__: Any) -> None:
        pass


class MockServer:
    """It serves inside a `with` block, and calls `handle` on a thread of each request's own."""

    METHODS: tuple[str, ...] = ("GET", "POST")

    def __init__(self, tls: ssl.SSLContext | None = None) -> None:
        methods = {f"do_{name}": lambda exchange: self.handle(exchange) for name in self.METHODS}
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), type("Handler", (Exchange,), methods))
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.address = f"127.0.0.1:{self._server.server_port}"
        self.url = f"{'https' if tls else 'http'}://{self.address}"

    def __enter__(self) -> Self:
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()

    def handle(self, exchange: Exchange) -> None:
        raise NotImplementedError
