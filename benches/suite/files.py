"""`chh scan`: beside two databases, and on a very long stream."""

import json
import os
import subprocess
import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from harness import ROOT, chh_binary, tool

from .answers import check_bounds, check_pairs, pairs_of, parse_pairs
from .bench import ONE_QUERY, Bench, Flows, load_into_cache
from .measure import Result, cpu_seconds, resident_mb, run_timed

DATABASES = ("duckdb", "clickhouse")
PEERS = ROOT / "benches/peers/databases.py"
REQUESTS = {"queries": {"targets": {"primary": "url", "secondary": "client", "weight": "bytes"}}}
# With the usual 64 KiB, the two processes mostly wait for each other.
PIPE_BYTES = 1 << 20


def scan(bench: Bench) -> None:
    """Files in the page cache, on all cores, beside DuckDB and ClickHouse."""
    _beside_databases(bench, Flows(bench.records), 4)
    _beside_databases(bench, Flows(bench.records, "csv"), 3)
    _beside_databases(bench, Flows(bench.records // 2, "goflow2-json"), 3)


def _beside_databases(bench: Bench, flows: Flows, target: float) -> None:
    name = f"scan {flows.format}"
    ours = bench.schedule.add(name, partial(_scan, bench, flows))
    peers = [
        bench.schedule.add(f"{peer} {flows.format}", partial(_database, bench, peer, flows))
        for peer in DATABASES
    ]

    @bench.schedule.afterwards
    def compare() -> None:
        faster = max(peers, key=lambda peer: peer.rate)
        bench.at_least(f"{name}: rate over the faster database", ours.rate / faster.rate, target)
        ratio = faster.memory / ours.memory
        bench.at_least(f"{name}: the faster database's memory over ours", ratio, 20)


def cores(bench: Bench) -> None:
    """`scan --exact` and `scan --grace` on all cores, beside one thread."""
    _beside_one_thread(bench, ["--exact"])
    _beside_one_thread(bench, ["--grace", "10s", "--timestamp", "time_ns", "--window", "1h"])


def _beside_one_thread(bench: Bench, flags: list[str]) -> None:
    name, run = f"scan {flags[0]}", partial(_scan, bench, Flows(bench.records))
    one = bench.schedule.add(f"{name} on one thread", lambda: run(flags=[*flags, "--threads=1"]))
    every = bench.schedule.add(name, lambda: run(flags=flags))
    bench.schedule.afterwards(
        lambda: bench.note(f"{name}: rate over one thread", value=every.rate / one.rate)
    )


def formats(bench: Bench) -> None:
    """The same flows as access-log lines, beside short JSON, and as Parquet, beside DuckDB."""
    flows, add = Flows(bench.records), bench.schedule.add
    log, parquet = (_converted(bench, kind) for kind in ("access-log", "parquet"))
    short = add("scan json", lambda: _scan(bench, flows))
    lines = add("scan access-log", lambda: _scan(bench, flows, log, REQUESTS))
    ours = add("scan parquet", lambda: _scan(bench, flows, parquet))
    theirs = add("duckdb parquet", lambda: _database(bench, "duckdb", flows, parquet))

    @bench.schedule.afterwards
    def compare() -> None:
        bench.at_least("scan access-log: rate over short JSON", lines.rate / short.rate, 0.5)
        bench.at_least("scan parquet: rate over DuckDB", ours.rate / theirs.rate, 1)


def trace(bench: Bench) -> None:
    """140 times the records, as many as the paper's largest trace, through a pipe."""
    flows = Flows(bench.records * 140, "csv")
    config = bench.config("one", ONE_QUERY)
    command = [str(chh_binary()), "scan", "-", "--json", "--config", str(config)]
    began, load = time.monotonic(), []
    with (
        bench.log("trace").open("w+") as output,
        subprocess.Popen(flows.command(), stdout=subprocess.PIPE, pipesize=PIPE_BYTES) as source,
        subprocess.Popen(command, stdin=source.stdout, stdout=output) as sink,
    ):
        assert source.stdout
        source.stdout.close()
        samples = []
        # Not reaping the child keeps its processor time readable.
        while not os.waitid(os.P_PID, sink.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            try:
                memory = resident_mb(sink.pid), resident_mb(sink.pid, "VmHWM")
            except IndexError:
                continue  # it is exiting
            samples.append((cpu_seconds(sink.pid), *memory))
            load.append(os.getloadavg()[0])
            time.sleep(0.25)
        seconds, cpu = time.monotonic() - began, cpu_seconds(sink.pid)
        generator_cpu = cpu_seconds(source.pid)
        output.seek(0)
        report = json.load(output)
    assert report["records"] == flows.records and report["complete"]
    # Processor time stands for progress, which wall time doesn't on a shared machine.
    tenths = [min(samples, key=lambda s: abs(s[0] - cpu * n / 10))[1] for n in range(1, 11)]
    bench.note(
        "trace",
        records=flows.records,
        seconds=seconds,
        cpu_seconds=cpu,
        generator_cpu_seconds=generator_cpu,
        mb_at_each_tenth=[round(mb, 1) for mb in tenths],
        peak_mb=samples[-1][2],
        mean_load=sum(load) / len(load),
    )


def _converted(bench: Bench, kind: str) -> Path:
    rows = bench.file(Flows(bench.records, "csv"))
    command = [str(tool("databases")), str(PEERS), "convert", kind, str(rows)]
    return bench.output_of(command, f"{kind}-{bench.records}")


def _scan(
    bench: Bench,
    flows: Flows,
    file: Path | None = None,
    query: Mapping[str, Any] = ONE_QUERY,
    flags: Sequence[str] = (),
) -> Result:
    """`file` holds the flows in another format, in which `query` gives the usual answer."""
    [exact] = bench.exact(flows, "one", ONE_QUERY)
    file, config = load_into_cache(file or bench.file(flows)), bench.config("scan", query)
    command = [str(chh_binary()), "scan", str(file), "--json", "--config", str(config), *flags]
    result, output = run_timed(command, flows.records)
    check_bounds(json.loads(output), exact)
    return result


def _database(bench: Bench, name: str, flows: Flows, parquet: Path | None = None) -> Result:
    [exact] = bench.exact(flows, "one", ONE_QUERY)
    kind = "parquet" if parquet else "csv" if flows.format == "csv" else "json"
    file = load_into_cache(parquet or bench.file(flows))
    command = [str(tool("databases")), str(PEERS), name, kind, str(file)]
    result, output = run_timed(command, flows.records)
    *lines, times = output.splitlines()
    if name == "duckdb":
        assert parse_pairs(lines) == pairs_of(exact), "DuckDB and `chh scan --exact` differ"
    else:
        check_pairs(name, parse_pairs(lines), exact, tolerance=0.2)
    # Loading Python and the library is left out of the peers' times.
    seconds, cpu = map(float, times.split())
    return Result(flows.records / seconds, cpu / flows.records * 1e9, result.peak_mb)
