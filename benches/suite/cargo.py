"""The benchmarks that are written in Rust."""

import functools
import json
import subprocess
from collections.abc import Sequence

from harness import ROOT

from .bench import Bench


@functools.cache
def executable(*build: str) -> str:
    """Builds one target, so that no compiler runs beside a measurement."""
    command = ["cargo", *build, "--release", "--locked", "--message-format=json-render-diagnostics"]
    messages = map(json.loads, subprocess.check_output(command, cwd=ROOT, text=True).splitlines())
    kind = "bench" if "--bench" in build else "lib"
    built = (m for m in messages if m.get("executable") and kind in m["target"]["kind"])
    return str(next(built)["executable"])


def poll_loop() -> str:
    return executable("build", "--bench", "poll")


def sketch(bench: Bench) -> None:
    """Sketch updates beside Apache DataSketches, and on a flood of distinct keys."""
    program = executable("build", "--bench", "sketch")
    _relay(bench, "sketch", [program, str(bench.records // 2), str(bench.rounds)])


def reporter(bench: Bench) -> None:
    """The reporter's time for each report on 1,024 simulated partitions."""
    program = executable("test", "--no-run", "--lib")
    _relay(bench, "reporter", [program, "--ignored", "--nocapture", "reporter_at_scale"])


def _relay(bench: Bench, part: str, command: Sequence[str]) -> None:
    lines = subprocess.check_output(command, text=True).splitlines()
    rows = [json.loads(line[line.index("{") :]) for line in lines if line.endswith("}")]
    assert rows, f"{part} gave no figures"
    for row in rows:
        bench.note(f"{part} {row.pop('name', '')}".strip(), **row)
