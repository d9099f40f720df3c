"""A seeded mix of faults under load, timed, and checked against exact counts at the end."""

import argparse
import random
import shutil
import signal
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from harness import TARGETS, Cluster, Kafka, Pipeline, Replica, exact

SESSION_SECONDS = 6
CLEAN_TARGET = 5
KILL_TARGET = SESSION_SECONDS + 15
POINTS = [
    "checkpoint.begun",
    "checkpoint.sketches_written",
    "checkpoint.heads_written",
    "checkpoint.offsets_sent",
    "checkpoint.committed",
]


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
            Fault("SIGKILL inside a checkpoint", 2, KILL_TARGET, self.kill_inside_checkpoint),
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

    def kill_inside_checkpoint(self) -> None:
        fault = f"{self.rng.choice(POINTS)}:kill:{self.rng.randint(1, 3)}"
        assert self.pipeline.start({"CHH_FAULT": fault}).wait_for_exit() == -signal.SIGKILL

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


def run(arguments: argparse.Namespace, folder: Path) -> None:
    with Cluster(folder / "kafka", restartable=True) as cluster:
        pipeline = Pipeline(Kafka(cluster.bootstrap), folder)
        pipeline.add_windows("10s")
        pipeline.set_properties({"session.timeout.ms": SESSION_SECONDS * 1000})
        pipeline.configure(
            output={"interval": "1s"},
            queries={"hopping": {**TARGETS, "window": "30s", "hop": "10s", "algorithm": "nested"}},
        )
        pipeline.create_input(partitions=6)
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
            pipeline.verify()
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
    parser.add_argument("--minutes", type=float, default=30, help="run at least this long")
    parser.add_argument("--faults", type=int, default=0, help="and inject at least this many")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rate", type=int, default=300, help="records per second")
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
