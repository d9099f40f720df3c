"""One `chh run` process: its log, its probes and its metrics."""

import json
import urllib.error
import urllib.request
from functools import cached_property
from typing import Any

from prometheus_client.openmetrics.parser import text_string_to_metric_families

from .process import DEADLINE, Process

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Replica(Process):
    # Set once the test has ended the process or awaits its end; any other exit is a failure.
    may_exit = False

    def events(self, message: str = "") -> list[dict[str, Any]]:
        """The JSON log lines whose message holds `message`, each as one flat dictionary."""
        found = []
        for line in self.log().splitlines():
            if message in line and line.startswith("{") and line.endswith("}"):
                event = json.loads(line)
                event.update(event.pop("fields", {}))
                if message in event.get("message", ""):
                    found.append(event)
        return found

    def last_words(self) -> str:
        """The error it ended with: what is not a log line, or else the last one."""
        lines = self.log().splitlines()
        return "\n".join([line for line in lines if not line.startswith("{")] or lines[-1:])

    @cached_property
    def address(self) -> str:
        """The host and port of its HTTP server."""
        self.wait_for_log("listening")
        return str(self.events("listening")[0]["address"])

    def get(self, path: str, headers: dict[str, str] | None = None) -> tuple[int, str]:
        request = urllib.request.Request(f"http://{self.address}{path}", headers=headers or {})
        try:
            with _DIRECT.open(request, timeout=DEADLINE) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def samples(self, name: str, **labels: str) -> list[float]:
        """The values of a metric, such as `chh_records_total`, that carry these labels."""
        return [
            float(sample.value)
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]

    def metric(self, name: str, **labels: str) -> float:
        return sum(self.samples(name, **labels))

    def stop(self) -> None:
        """Sends SIGTERM and requires a clean exit."""
        status = self.terminate()
        assert status == 0, f"exited with {status} on SIGTERM:\n{self.log_tail(10)}"

    def wait_for_exit(self, timeout: float = DEADLINE) -> int:
        self.may_exit = True
        return super().wait_for_exit(timeout)

    def kill(self) -> None:
        self.may_exit = self.may_exit or self.running
        super().kill()
