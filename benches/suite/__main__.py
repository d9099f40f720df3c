"""Runs the parts that are named, or all of them, and prints one JSON object for each figure."""

import argparse
import signal
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from . import cargo, consumers, files, hierarchies, live, nesting
from .bench import Bench

PARTS = {
    part.__name__: part
    for part in (
        consumers.run,
        consumers.checksums,
        consumers.previous,
        consumers.profiles,
        consumers.threads,
        consumers.longer,
        consumers.windows,
        consumers.processors,
        files.scan,
        files.cores,
        files.formats,
        files.trace,
        nesting.nesting,
        hierarchies.hierarchies,
        cargo.sketch,
        cargo.readers,
        cargo.reporter,
        live.partitions,
        live.state,
        live.latency,
        live.alerts,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="scripts/bench",
        description=__doc__,
        epilog="parts:\n" + "\n".join(f"  {name:12}{part.__doc__}" for name, part in PARTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--records", type=int, default=10_000_000, help="in the usual run")
    parser.add_argument("--rounds", type=int, default=3, help="of which the median is taken")
    parser.add_argument("--folder", type=Path, required=True, help="for inputs, logs and results")
    parser.add_argument("--brokers", help="a throwaway cluster, where input topics are kept")
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"no part is named {min(unknown)}; there are: {' '.join(PARTS)}")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    with ExitStack() as stack:
        folder = options.folder.resolve()
        bench = Bench(folder, options.records, options.rounds, options.brokers, stack)
        began = time.monotonic()
        for name in options.parts or PARTS:
            print(f"--- [{time.monotonic() - began:.0f} s] {name}", file=sys.stderr)
            PARTS[name](bench)
        print(f"--- [{time.monotonic() - began:.0f} s] the rounds", file=sys.stderr)
        bench.schedule.run(options.rounds, bench.note)


main()
