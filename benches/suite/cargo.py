"""The benchmarks that are written in Rust."""

import functools
import json
import os
import subprocess
from collections.abc import Sequence

from harness import ROOT

from .bench import Bench, Flows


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
    _relay(bench, "reporter", _ignored_test("reporter_at_scale"))


def readers(bench: Bench) -> None:
    """The JSON and CSV readers beside the crates jiter, sonic-rs and csv."""
    kinds = "json", "goflow2-json", "csv"
    files = os.pathsep.join(str(bench.file(Flows(bench.records // 20, kind))) for kind in kinds)
    _relay(bench, "reader", _ignored_test("readers_beside_crates"), CHH_BENCH_FILES=files)


def _ignored_test(name: str) -> list[str]:
    """For what is private to the crate."""
    return [executable("test", "--no-run", "--lib"), "--ignored", "--nocapture", name]


def _relay(bench: Bench, part: str, command: Sequence[str], **variables: str) -> None:
    lines = subprocess.check_output(command, text=True, env=os.environ | variables).splitlines()
    rows = [json.loads(line[line.index("{") :]) for line in lines if line.endswith("}")]
    assert rows, f"{part} gave no figures"
    for row in rows:
        bench.note(f"{part} {row.pop('name', '')}".strip(), **row)
