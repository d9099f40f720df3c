"""The alerts, the dashboard and promtool."""

import json
import subprocess
from pathlib import Path
from typing import Any

import yaml

from .chart import CHART
from .process import DEADLINE
from .tools import tool

ALERTS = CHART / "files/alerts.yaml"


def promtool(*arguments: str | Path, stdin: str = "") -> None:
    done = subprocess.run(
        [tool("prometheus") / "promtool", *arguments],
        input=stdin,
        capture_output=True,
        text=True,
        timeout=DEADLINE,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr


def alerts() -> list[dict[str, Any]]:
    [group] = yaml.safe_load(ALERTS.read_text())["groups"]
    return list(group["rules"])


def dashboard_queries() -> list[str]:
    """The panels' queries, as Grafana fills them in for the job "chh" in any namespace."""
    panels = json.loads((CHART / "files/dashboard.json").read_text())["panels"]
    return [
        target["expr"]
        .replace("$namespace", ".*")
        .replace("$job", "chh")
        .replace("$__rate_interval", "1m")
        for panel in panels
        for target in panel.get("targets", [])
    ]
