"""How fast a backlog in Kafka is read: by chh, by a bare consumer, and by stream processors."""

import functools
import os
import statistics
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from harness import ROOT, Process, tool

from .answers import check_bounds, check_pairs, pairs_of, parse_pairs
from .bench import ONE_QUERY, TARGETS, Bench, Flows
from .cargo import poll_loop
from .measure import MB, Result, follow, median, printed_progress, summary
from .service import Service

HOPPING = {"window": "5m", "hop": "1m"}
FOUR_QUERIES = {
    "input": {"timestamp": "time_ns"},
    "queries": {
        "targets": {**TARGETS, **HOPPING},
        "sources": {"primary": "src_addr", "secondary": "dst_addr", "weight": "packets", **HOPPING},
        "services": {"primary": "dst_port", "secondary": "dst_addr", "weight": "bytes", **HOPPING},
        "scanners": {"primary": "src_addr", "secondary": "dst_port", **HOPPING},
    },
}
# The collector with the best throughput, and a heap in which neither peer spends its time in it.
JAVA = ["java", "-XX:+UseParallelGC", "-Xmx4g", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
FEW, MANY = 6, 128


class Cost(NamedTuple):
    memory: float
    state: float
    cpu: float


def run(bench: Bench) -> None:
    """One weighted query beside a poll loop, in each format."""
    for flows, format in [
        (Flows(bench.records), "json"),
        (Flows(bench.records // 2, "goflow2-json"), "goflow2"),
        (Flows(bench.records, "goflow2-protobuf"), "goflow2"),
    ]:
        settings = {**ONE_QUERY, "input": {"format": format}}
        rounds = [
            (_poll(bench, flows), _one_query(bench, flows, settings)) for _ in range(bench.rounds)
        ]
        polls, runs = zip(*rounds, strict=True)
        bench.note(f"poll {flows.format}", **summary(polls))
        bench.note(f"run {flows.format}", **summary(runs))
        ratio = median(runs).records_per_second / median(polls).records_per_second
        bench.at_least(f"run {flows.format}: rate over poll", ratio, 1.0)
        bench.at_most(f"run {flows.format}: MB", median(runs).peak_mb, 128)


def threads(bench: Bench) -> None:
    """One worker with 1, 2, 4, ... counting threads, up to the number of cores."""
    flows = Flows(bench.records)
    for count in (n for n in (1, 2, 4, 6) if n <= len(os.sched_getaffinity(0))):
        settings = {**ONE_QUERY, "input": {"threads": count}}
        runs = [_one_query(bench, flows, settings) for _ in range(bench.rounds)]
        bench.note("run threads", threads=count, **summary(runs))


def longer(bench: Bench) -> None:
    """Ten times the records, beside the usual run."""
    flows = Flows(bench.records * 10)
    service = Service(bench, bench.kafka, bench.topic(flows), ONE_QUERY)
    with service.start() as replica:
        long = service.catch_up(replica, flows.records)
        replica.stop()
    assert service.reports()[-1]["records"] == flows.records
    service.delete_topics()
    usual = _usual(bench)
    bench.note("run ten times", **vars(long))
    bench.at_most("ten times: time", usual.records_per_second / long.records_per_second, 1.1)
    bench.note("ten times: memory", value=long.peak_mb / usual.peak_mb)


def previous(bench: Bench) -> None:
    """One weighted query beside version 0.1."""
    flows, old = Flows(bench.records), tool("format1")
    rounds = [
        (_one_query(bench, flows, ONE_QUERY, old), _one_query(bench, flows, ONE_QUERY))
        for _ in range(bench.rounds)
    ]
    before, now = zip(*rounds, strict=True)
    bench.note("run 0.1", **summary(before))
    bench.note("run", **summary(now))
    ratio = median(now).records_per_second / median(before).records_per_second
    bench.at_least("run: rate over 0.1", ratio, 1.0)


def windows(bench: Bench) -> None:
    """A replay through four queries with hopping windows, on 128 partitions beside 6."""
    flows = Flows(bench.records)
    exact = bench.exact(flows.records, "four", FOUR_QUERIES)
    truths = {(report["query"], report["window"]["start"]): report for report in exact}
    runs: dict[int, list[Result]] = {FEW: [], MANY: []}
    state: dict[int, list[float]] = {FEW: [], MANY: []}
    for partitions in [FEW, MANY] * bench.rounds:
        service = Service(bench, bench.kafka, bench.topic(flows, partitions), FOUR_QUERIES)
        with service.start() as replica:
            runs[partitions].append(service.catch_up(replica, flows.records))
            state[partitions].append(replica.metric("chh_checkpoint_bytes_total") / MB)
            replica.stop()
        finals = [report for report in service.reports() if report["final"]]
        assert finals, "there is no final report to check"
        for report in finals:
            check_bounds(report, truths[report["query"], report["window"]["start"]])
        service.delete_topics()
    costs = {}
    for partitions, results in runs.items():
        written = statistics.median(state[partitions])
        bench.note("replay", partitions=partitions, state_mb=written, **summary(results))
        costs[partitions] = Cost(
            median(results).peak_mb, written, median(results).cpu_ns_per_record
        )
    compare_costs(bench, "replay", costs[FEW], costs[MANY])
    ratio = median(runs[MANY]).records_per_second / _usual(bench).records_per_second
    bench.at_least(f"four queries on {MANY} partitions: rate over one on {FEW}", ratio, 0.7)


def compare_costs(bench: Bench, name: str, few: Cost, many: Cost) -> None:
    for cost, before, after in zip(Cost._fields, few, many, strict=True):
        bench.at_most(f"{name}: {cost} on {MANY} partitions over {FEW}", after / before, 1.3)
    bench.at_most(f"{name}: MB on {MANY} partitions", many.memory, 250)


def processors(bench: Bench) -> None:
    """One weighted query beside Kafka Streams and Flink SQL, which count exactly."""
    peers = [_processor(bench, "streams", "Streams"), _processor(bench, "flink", "Flink")]
    faster = max(peers, key=lambda result: result.records_per_second)
    usual = _usual(bench)
    ratio = usual.records_per_second / faster.records_per_second
    bench.at_least("run: rate over the faster processor", ratio, 15)
    bench.at_least(
        "run: the faster processor's memory over ours", faster.peak_mb / usual.peak_mb, 30
    )


@functools.cache
def _usual(bench: Bench) -> Result:
    runs = [_one_query(bench, Flows(bench.records), ONE_QUERY) for _ in range(bench.rounds)]
    bench.note("run usual", **summary(runs))
    return median(runs)


def _one_query(
    bench: Bench, flows: Flows, settings: Mapping[str, Any], binary: Path | None = None
) -> Result:
    [exact] = bench.exact(flows.records, "one", ONE_QUERY)
    service = Service(bench, bench.kafka, bench.topic(flows), settings)
    with service.start(binary) as replica:
        result = service.catch_up(replica, flows.records)
        replica.stop()
    check_bounds(service.reports()[-1], exact)
    service.delete_topics()
    return result


def _poll(bench: Bench, flows: Flows) -> Result:
    command = [poll_loop(), bench.kafka.bootstrap, bench.topic(flows)]
    with Process(command, bench.log("poll")) as process:
        return follow(process, printed_progress(process), flows.records)


def _processor(bench: Bench, jars: str, program: str) -> Result:
    flows = Flows(bench.records)
    [exact] = bench.exact(flows.records, "one", ONE_QUERY)
    lightest = min(pairs_of(exact).values())
    with tempfile.TemporaryDirectory(dir=bench.folder) as state:
        # Compiled apart, so that the compiler's memory doesn't count.
        path, source = f"{tool(jars)}/*:{state}", ROOT / f"benches/peers/{program}.java"
        subprocess.run(["javac", "-proc:none", "-cp", path, "-d", state, source], check=True)
        arguments = [bench.kafka.bootstrap, bench.topic(flows), str(flows.records), str(lightest)]
        command = [*JAVA, "-cp", path, program, *arguments, state]
        with Process(command, bench.log(jars)) as process:
            result = follow(process, printed_progress(process), flows.records)
            process.wait_for_log("\nanswered")
            check_pairs(program, parse_pairs(process.log().splitlines()), exact)
    bench.note(jars, **vars(result))
    return result
