"""A seeded mix of faults under load, timed, and checked against exact counts at the end."""

import argparse
import itertools
import random
import shutil
import signal
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from harness import TARGETS, Cluster, Kafka, Pipeline, Replica, exact
from harness.data import Fields, endless_flows

SESSION_SECONDS = 6
CLEAN_TARGET = 5
KILL_TARGET = SESSION_SECONDS + 15
PARTITIONS = 6
PANE_MS, GRACE_MS = 10_000, 5000


class Fault(NamedTuple):
    name: str
    weight: int
    target_seconds: int | None
    # Returns at the moment from which recovery is timed.
    inject: Callable[[], None]


class Soak:
    def __init__(self, cluster: Cluster, pipeline: Pipeline, seed: int) -> None:
        self.pipeline = pipeline
        self.rng = random.Random(seed)
        self.replicas = [pipeline.start(), pipeline.start()]
        self.frozen: list[Replica] = []
        self.leaving: list[Replica] = []
        self.recoveries: defaultdict[str, list[float]] = defaultdict(list)
        self.faults = [
            Fault("a replica joins", 8, CLEAN_TARGET, self.join),
            Fault("SIGTERM of a worker", 4, CLEAN_TARGET, lambda: self.stop(reporter=False)),
            Fault("SIGTERM of the reporter", 4, CLEAN_TARGET, lambda: self.stop(reporter=True)),
            Fault("SIGKILL of a worker", 2, KILL_TARGET, lambda: self.kill(reporter=False)),
            Fault("SIGKILL of the reporter", 2, KILL_TARGET, lambda: self.kill(reporter=True)),
            Fault("SIGKILL of all, inside a transaction", 2, KILL_TARGET, self.kill_all),
            Fault("SIGSTOP until replaced, then SIGCONT", 2, KILL_TARGET, self.freeze),
            Fault("SIGKILL and restart of the broker", 1, None, cluster.restart_broker),
        ]

    def run_one_fault(self) -> None:
        fault = self.choose()
        time.sleep(self.rng.random())
        fault.inject()
        began = time.monotonic()
        # Until the partitions have moved, a report could still be the old owners' work.
        while self.leaving:
            assert self.leaving.pop().wait_for_exit() == 0
        self.wait_until_settled()
        self.recoveries[fault.name].append(time.monotonic() - began)
        print(
            f"{self.count():4} {fault.name}: {self.recoveries[fault.name][-1]:.1f} s",
            file=sys.stderr,
        )
        while self.frozen:
            self.replicas.append(self.frozen.pop())
            self.replicas[-1].thaw()
            self.wait_until_settled()

    def choose(self) -> Fault:
        """Such that there are always from one to four replicas."""
        join, *others = self.faults
        faults = {1: [join], 4: others}.get(len(self.replicas), self.faults)
        return self.rng.choices(faults, [fault.weight for fault in faults])[0]

    def count(self) -> int:
        return sum(map(len, self.recoveries.values()))

    def wait_until_settled(self) -> None:
        """Until the partitions are shared out, and a report covers a later record of each."""
        pipeline = self.pipeline
        pipeline.wait_until_balanced(*self.replicas)
        ends = pipeline.kafka.end_offsets(pipeline.topic)
        unwritten = {(pipeline.topic, partition): end for partition, end in enumerate(ends)}
        pipeline.wait_for_report(lambda report: exact.covers(report, unwritten))

    def take(self, reporter: bool) -> Replica:
        elected = self.pipeline.reporter(*self.replicas)
        victim = self.rng.choice([r for r in self.replicas if (r is elected) == reporter])
        self.replicas.remove(victim)
        return victim

    def join(self) -> None:
        self.replicas.append(self.pipeline.start())

    def stop(self, reporter: bool) -> None:
        self.leaving.append(self.take(reporter))
        self.leaving[-1].may_exit = True
        self.leaving[-1].signal(signal.SIGTERM)

    def kill(self, reporter: bool) -> None:
        self.take(reporter).kill()

    def kill_all(self) -> None:
        kafka, topic = self.pipeline.kafka, self.pipeline.state_topic
        # The later question is the one for the stable offset, so a difference proves an open one.
        while kafka.end_offsets(topic) <= kafka.end_offsets(topic, stable=True):
            self.pipeline.assert_no_exits()
        while self.replicas:
            self.replicas.pop().kill()
        self.join()

    def freeze(self) -> None:
        self.frozen.append(self.take(reporter=self.rng.random() < 0.5))
        self.frozen[-1].freeze()

    def print_recoveries(self) -> None:
        print("| Fault | Count | Median | Longest | Target | Over target |")
        print("|---|---|---|---|---|---|")
        for name, _, target, _ in self.faults:
            if times := self.recoveries[name]:
                judged = f"{target} s | {sum(t > target for t in times)}" if target else "none | "
                spread = f"{statistics.median(times):.1f} s | {max(times):.1f} s"
                print(f"| {name} | {len(times)} | {spread} | {judged} |")


def skewed_flows(seed: int) -> Iterator[Fields]:
    """Flows stamped by the wall clock. Each partition's producer is up to 2.5 s off, and some
    records come from a clock that is 5 minutes fast, 75 s late, or decades behind."""
    rng = random.Random(seed)
    for partition, flow in zip(itertools.cycle(range(PARTITIONS)), endless_flows(tail=20_000)):
        draw = rng.random()
        wrong = 300_000 if draw < 0.01 else -75_000 if draw < 0.012 else -(10**12) * (draw > 0.9999)
        flow["time_ms"] = int(time.time() * 1000) + (wrong or partition * 1000 - 2500)
        if wrong < 0:
            flow["is_late"] = True
        yield flow


def check_finals(pipeline: Pipeline, name: str, records: Sequence[exact.Record]) -> Iterator[str]:
    """Recounts each final report from the records below its offsets. Only the records that were
    sent late may lie beyond them, and no window is skipped or repeated."""
    query = pipeline.config["queries"][name]
    panes = defaultdict(list)
    for record in records:
        panes[(record.time_ms or 0) // PANE_MS * PANE_MS].append(record)
    finals, size = pipeline.finals(name), exact.duration_ms(query["window"])
    starts = [exact.window_start(final) for final in finals]
    if starts != sorted(set(starts)):
        yield f"{name}: final reports are repeated or out of order"
    for pane, held in panes.items():
        if pane <= starts[-1] and pane not in starts and any(map(is_punctual, held)):
            yield f"{name}: the window at {pane} has no final report"
    for start, final in zip(starts, finals, strict=True):
        held = [r for pane in range(start, start + size, PANE_MS) for r in panes.get(pane, [])]
        faults = list(exact.check_at_offsets(query, final, held))
        if lost := sum(is_punctual(r) and not exact.is_covered(final, r) for r in held):
            faults.append(f"lacks {lost} punctual records")
        yield from (f"{name}, window at {start}: {fault}" for fault in faults)


def is_punctual(record: exact.Record) -> bool:
    return "is_late" not in record.fields


def run(arguments: argparse.Namespace, folder: Path) -> None:
    with Cluster(folder / "kafka", restartable=True) as cluster:
        pipeline = Pipeline(Kafka(cluster.bootstrap), folder)
        pipeline.flows = skewed_flows(arguments.seed)
        pipeline.add_windows(f"{PANE_MS}ms", grace=f"{GRACE_MS}ms")
        pipeline.set_properties({"session.timeout.ms": SESSION_SECONDS * 1000})
        pipeline.configure(
            output={"interval": "1s"},
            queries={"hopping": {**TARGETS, "window": "30s", "hop": "10s", "algorithm": "nested"}},
        )
        pipeline.create_input(PARTITIONS)
        try:
            soak = Soak(cluster, pipeline, arguments.seed)
            began = time.monotonic()
            with pipeline.load(arguments.rate):
                soak.wait_until_settled()
                end = began + arguments.minutes * 60
                while time.monotonic() < end or soak.count() < arguments.faults:
                    soak.run_one_fault()
            minutes = (time.monotonic() - began) / 60
            soak.print_recoveries()
            pipeline.verify("targets")
            for name in "windows", "hopping":
                faults = list(check_finals(pipeline, name, pipeline.records()))
                assert not faults, "\n".join(faults[:20])
            finals = len(pipeline.finals("windows")) + len(pipeline.finals("hopping"))
            print(
                f"\nSeed {arguments.seed}: {soak.count()} faults in {minutes:.1f} minutes,"
                f" {len(pipeline.records())} records. No violation in {len(pipeline.reports())}"
                f" whole-stream and {finals} final reports."
            )
        finally:
            pipeline.close()


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/soak", description=__doc__)
    parser.add_argument("--minutes", type=float, default=10, help="run at least this long")
    parser.add_argument("--faults", type=int, default=0, help="and inject at least this many")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rate", type=int, default=10_000, help="records per second")
    arguments = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="chh-soak-"))
    try:
        run(arguments, folder)
    except BaseException:
        print(f"The soak with seed {arguments.seed} failed; see {folder}", file=sys.stderr)
        raise
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
