"""How fast a backlog in Kafka is read: by chh, by a bare consumer, and by stream processors."""

import os
import subprocess
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from harness import ROOT, Process, tool

from .answers import check_bounds, check_pairs, pairs_of, parse_pairs
from .bench import ONE_QUERY, TARGETS, Bench, Flows
from .cargo import poll_loop
from .measure import MB, Result, follow, printed_progress
from .series import Series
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
    _beside_poll(bench, Flows(bench.records), "json")
    _beside_poll(bench, Flows(bench.records, "goflow2-protobuf"), "goflow2")
    _beside_poll(bench, Flows(bench.records // 2, "goflow2-json"), "goflow2")


def _beside_poll(bench: Bench, flows: Flows, format: str) -> None:
    name, settings = f"run {flows.format}", {**ONE_QUERY, "input": {"format": format}}
    poll = bench.schedule.add(f"poll {flows.format}", lambda: _poll(bench, flows))
    ours = bench.schedule.add(name, lambda: _one_query(bench, flows, settings))

    @bench.schedule.afterwards
    def compare() -> None:
        bench.at_least(f"{name}: rate over poll", ours.rate / poll.rate, 1.5)
        bench.at_most(f"{name}: MB", ours.memory, 100)


def checksums(bench: Bench) -> None:
    """The usual run without checking the batches' CRCs."""
    settings = {**ONE_QUERY, "kafka": {"properties": {"check.crcs": "false"}}}
    usual, unchecked = _usual(bench), _variant(bench, "run without CRCs", settings)
    bench.schedule.afterwards(
        lambda: bench.note("CRCs: processor time over none", value=usual.cpu / unchecked.cpu)
    )


def threads(bench: Bench) -> None:
    """One worker with 2, 4 and 6 counting threads, up to the number of cores."""
    for count in (n for n in (2, 4, 6) if n <= len(os.sched_getaffinity(0))):
        _variant(bench, f"run on {count} threads", {**ONE_QUERY, "input": {"threads": count}})


def previous(bench: Bench) -> None:
    """One weighted query beside version 0.1."""
    now, old = _usual(bench), _variant(bench, "run 0.1", ONE_QUERY, tool("format1"))
    bench.schedule.afterwards(lambda: bench.at_least("run: rate over 0.1", now.rate / old.rate, 1))


def profiles(bench: Bench) -> None:
    """A query with distinct and stats beside the plain one, in a flood."""
    flows = Flows(bench.records, flood=True)
    settings = {"queries": {"targets": {**TARGETS, "distinct": True, "stats": "packets"}}}
    plain = bench.schedule.add("run in a flood", lambda: _one_query(bench, flows, ONE_QUERY))
    name = "run in a flood, with distinct and stats"
    both = bench.schedule.add(name, lambda: _one_query(bench, flows, settings))
    bench.schedule.afterwards(
        lambda: bench.at_least(f"{name}: rate over plain", both.rate / plain.rate, 0.6)
    )


def longer(bench: Bench) -> None:
    """Ten times the records beside the usual run, and on four replicas beside one."""
    usual = _usual(bench)
    one = bench.schedule.add("run ten times", lambda: _replicas(bench, 1), is_slow=True)
    four = bench.schedule.add("run on 4 replicas", lambda: _replicas(bench, 4), is_slow=True)

    @bench.schedule.afterwards
    def compare() -> None:
        bench.at_most("ten times: time a record", usual.rate / one.rate, 1.1)
        bench.at_most("ten times: memory", one.memory / usual.memory, 1.05)
        bench.at_most("four replicas: processor time over one", four.cpu / one.cpu, 1.15)


def _replicas(bench: Bench, count: int) -> Result:
    flows = Flows(bench.records * 10)
    service = Service(bench, bench.kafka, bench.topic(flows), ONE_QUERY)
    with ExitStack() as stack:
        replicas = [stack.enter_context(service.start()) for _ in range(count)]
        result = service.catch_up(replicas, flows.records)
        for replica in replicas:
            replica.stop()
    check_bounds(service.reports()[-1], bench.exact(flows, "one", ONE_QUERY)[0])
    service.delete_topics()
    return result


def windows(bench: Bench) -> None:
    """A replay through four queries with hopping windows, on 128 partitions beside 6."""
    usual = _usual(bench)
    few = bench.schedule.add(f"four queries on {FEW}", lambda: _four_queries(bench, FEW))
    many = bench.schedule.add(f"four queries on {MANY}", lambda: _four_queries(bench, MANY))

    @bench.schedule.afterwards
    def compare() -> None:
        compare_costs(bench, "replay", *(Cost(x.memory, x.state, x.cpu) for x in (few, many)))
        name = f"four queries on {MANY} partitions: rate over one on {FEW}"
        bench.at_least(name, many.rate / usual.rate, 0.7)


def _four_queries(bench: Bench, partitions: int) -> Result:
    flows = Flows(bench.records)
    exact = bench.exact(flows, "four", FOUR_QUERIES)
    truths = {(report["query"], report["window"]["start"]): report for report in exact}
    service = Service(bench, bench.kafka, bench.topic(flows, partitions), FOUR_QUERIES)
    with service.start() as replica:
        result = service.catch_up([replica], flows.records)
        result.state_mb = replica.metric("chh_checkpoint_bytes_total") / MB
        replica.stop()
    finals = [report for report in service.reports() if report["final"]]
    assert finals, "there is no final report to check"
    for report in finals:
        check_bounds(report, truths[report["query"], report["window"]["start"]])
    service.delete_topics()
    return result


def compare_costs(bench: Bench, name: str, few: Cost, many: Cost) -> None:
    for cost, before, after in zip(Cost._fields, few, many, strict=True):
        bench.at_most(f"{name}: {cost} on {MANY} partitions over {FEW}", after / before, 1.3)
    bench.at_most(f"{name}: MB on {MANY} partitions", many.memory, 250)


def processors(bench: Bench) -> None:
    """One weighted query beside Kafka Streams and Flink SQL, which count exactly."""
    usual = _usual(bench)
    peers = [
        bench.schedule.add("streams", lambda: _processor(bench, "streams", "Streams"), True),
        bench.schedule.add("flink", lambda: _processor(bench, "flink", "Flink"), True),
    ]

    @bench.schedule.afterwards
    def compare() -> None:
        faster = max(peers, key=lambda peer: peer.rate)
        bench.at_least("run: rate over the faster processor", usual.rate / faster.rate, 10)
        name = "run: the faster processor's memory over ours"
        bench.at_least(name, faster.memory / usual.memory, 30)


def _usual(bench: Bench) -> Series:
    return _variant(bench, "run json", ONE_QUERY)


def _variant(
    bench: Bench, name: str, settings: Mapping[str, Any], binary: Path | None = None
) -> Series:
    flows = Flows(bench.records)
    return bench.schedule.add(name, lambda: _one_query(bench, flows, settings, binary))


def _one_query(
    bench: Bench, flows: Flows, settings: Mapping[str, Any], binary: Path | None = None
) -> Result:
    [exact] = bench.exact(flows, "one", ONE_QUERY)
    service = Service(bench, bench.kafka, bench.topic(flows), settings)
    with service.start(binary) as replica:
        result = service.catch_up([replica], flows.records)
        replica.stop()
    check_bounds(service.reports()[-1], exact)
    service.delete_topics()
    return result


def _poll(bench: Bench, flows: Flows) -> Result:
    command = [poll_loop(), bench.kafka.bootstrap, bench.topic(flows)]
    with Process(command, bench.log("poll")) as process:
        return follow([process], printed_progress(process), flows.records)


def _processor(bench: Bench, jars: str, program: str) -> Result:
    flows = Flows(bench.records)
    [exact] = bench.exact(flows, "one", ONE_QUERY)
    lightest = min(pairs_of(exact).values())
    with tempfile.TemporaryDirectory(dir=bench.folder) as state:
        # Compiled apart, so that the compiler's memory doesn't count.
        path, source = f"{tool(jars)}/*:{state}", ROOT / f"benches/peers/{program}.java"
        subprocess.run(["javac", "-proc:none", "-cp", path, "-d", state, source], check=True)
        arguments = [bench.kafka.bootstrap, bench.topic(flows), str(flows.records), str(lightest)]
        command = [*JAVA, "-cp", path, program, *arguments, state]
        with Process(command, bench.log(jars)) as process:
            result = follow([process], printed_progress(process), flows.records)
            process.wait_for_log("\nanswered")
            check_pairs(program, parse_pairs(process.log().splitlines()), exact)
    return result
