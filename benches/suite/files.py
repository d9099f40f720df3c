"""`chh scan`: beside two databases, and on a very long stream."""

import json
import os
import subprocess
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from harness import ROOT, chh_binary, tool

from .answers import check_bounds, check_pairs, pairs_of, parse_pairs
from .bench import ONE_QUERY, Bench, Flows
from .measure import Result, cpu_seconds, median, resident_mb, run_timed, summary

DATABASES = ("duckdb", "clickhouse")
PEERS = ROOT / "benches/peers/databases.py"
REQUESTS = {"queries": {"targets": {"primary": "url", "secondary": "client", "weight": "bytes"}}}
# With the usual 64 KiB, the two processes mostly wait for each other.
PIPE_BYTES = 1 << 20


def scan(bench: Bench) -> None:
    """Files in the page cache, on all cores, beside DuckDB and ClickHouse."""
    for flows in [
        Flows(bench.records),
        Flows(bench.records, "csv"),
        Flows(bench.records // 2, "goflow2-json"),
    ]:
        _scan(bench, flows)
        results: dict[str, list[Result]] = {name: [] for name in ("scan", *DATABASES)}
        for _ in range(bench.rounds):
            results["scan"].append(_scan(bench, flows))
            for name in DATABASES:
                results[name].append(_database(bench, name, flows))
        for name, rounds in results.items():
            bench.note(f"{name} {flows.format}", **summary(rounds))
        ours, *peers = map(median, results.values())
        faster = max(peers, key=lambda result: result.records_per_second)
        ratio = ours.records_per_second / faster.records_per_second
        bench.at_least(f"scan {flows.format}: rate over the faster database", ratio, 3)
        ratio = faster.peak_mb / ours.peak_mb
        bench.at_least(f"scan {flows.format}: the faster database's memory over ours", ratio, 20)


def formats(bench: Bench) -> None:
    """The same flows as access-log lines, beside short JSON, and as Parquet, beside DuckDB."""
    flows = Flows(bench.records)
    log, parquet = (_converted(bench, kind) for kind in ("access-log", "parquet"))
    runs: dict[str, Callable[[], Result]] = {
        "scan json": lambda: _scan(bench, flows),
        "scan access-log": lambda: _scan(bench, flows, log, REQUESTS),
        "scan parquet": lambda: _scan(bench, flows, parquet),
        "duckdb parquet": lambda: _database(bench, "duckdb", flows, parquet),
    }
    results: dict[str, list[Result]] = {name: [] for name in runs}
    for _ in range(bench.rounds):
        for name, run in runs.items():
            results[name].append(run())
    for name, rounds in results.items():
        bench.note(name, **summary(rounds))
    short, lines, ours, theirs = (median(x).records_per_second for x in results.values())
    bench.at_least("scan access-log: rate over short JSON", lines / short, 0.5)
    bench.at_least("scan parquet: rate over DuckDB", ours / theirs, 1)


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
    bench: Bench, flows: Flows, file: Path | None = None, query: Mapping[str, Any] = ONE_QUERY
) -> Result:
    """`file` holds the flows in another format, in which `query` gives the usual answer."""
    [exact] = bench.exact(flows.records, "one", ONE_QUERY)
    file, config = file or bench.file(flows), bench.config("scan", query)
    command = [str(chh_binary()), "scan", str(file), "--json", "--config", str(config)]
    result, output = run_timed(command, flows.records)
    check_bounds(json.loads(output), exact)
    return result


def _database(bench: Bench, name: str, flows: Flows, parquet: Path | None = None) -> Result:
    [exact] = bench.exact(flows.records, "one", ONE_QUERY)
    kind = "parquet" if parquet else "csv" if flows.format == "csv" else "json"
    command = [str(tool("databases")), str(PEERS), name, kind, str(parquet or bench.file(flows))]
    result, output = run_timed(command, flows.records)
    *lines, times = output.splitlines()
    if name == "duckdb":
        assert parse_pairs(lines) == pairs_of(exact), "DuckDB and `chh scan --exact` differ"
    else:
        check_pairs(name, parse_pairs(lines), exact, tolerance=0.2)
    # Loading Python and the library is left out of the peers' times.
    seconds, cpu = map(float, times.split())
    return Result(flows.records / seconds, cpu / flows.records * 1e9, result.peak_mb)
