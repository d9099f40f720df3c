"""Who is told about alerts: a webhook of the tests' own, and the real Alertmanager."""

import json
import ssl
import time
from pathlib import Path
from typing import Any, NamedTuple

from .process import free_port, wait_for
from .replica import Replica
from .server import Exchange, MockServer
from .tools import tool


class Request(NamedTuple):
    path: str
    headers: dict[str, str]
    body: Any


class Webhook(MockServer):
    METHODS = ("POST",)

    def __init__(self, tls: ssl.SSLContext | None = None) -> None:
        # The HTTP status to give. With 0, requests get no answer until it changes.
        self.status = 200
        self.accepted: list[Request] = []
        self.turned_away = 0
        super().__init__(tls)

    def __exit__(self, *_: object) -> None:
        self.status = 503
        super().__exit__()

    def bodies(self) -> list[Any]:
        """In order, and without the repeats that delivery at least once allows."""
        return list({r.headers.get("idempotency-key"): r.body for r in self.accepted}.values())

    def handle(self, exchange: Exchange) -> None:
        body = json.loads(exchange.body())
        headers = {name.lower(): value for name, value in exchange.headers.items()}
        status = self.status
        if status == 200:
            self.accepted.append(Request(exchange.path, headers, body))
        else:
            self.turned_away += 1
        while status == self.status == 0:
            time.sleep(0.05)
        if status:
            # A careless receiver repeats what it was sent.
            exchange.reply(status, f"{exchange.path} {headers.get('authorization')}".encode())


def alertmanager_command(address: str) -> list[str]:
    return [str(tool("alertmanager")), f"--web.listen-address={address}"]


class Alertmanager(Replica):
    """It passes each alert on to `webhook` at once, if there is one."""

    def __init__(self, folder: Path, webhook: str | None = None, port: int | None = None) -> None:
        self.port = port or free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"http://{self.address}"
        route = {"receiver": "all", "group_by": ["..."], "group_wait": "0s", "group_interval": "1s"}
        receiver = {"name": "all", "webhook_configs": [{"url": webhook}] if webhook else []}
        config = folder / "alertmanager.json"
        config.write_text(json.dumps({"route": route, "receivers": [receiver]}))
        options = [f"--config.file={config}", f"--storage.path={folder}/alertmanager"]
        command = [*alertmanager_command(self.address), *options, "--cluster.listen-address="]
        super().__init__(command, folder / "alertmanager.log")
        wait_for(self._is_ready, "Alertmanager")

    def firing(self) -> list[dict[str, Any]]:
        return list(json.loads(self.get("/api/v2/alerts")[1]))

    def _is_ready(self) -> bool:
        assert self.running, self.log_tail()
        try:
            return self.get("/-/ready")[0] == 200
        except OSError:
            return False
