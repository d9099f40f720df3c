"""`chh scan` on nested input, and what those features cost a query that uses none of them."""

import itertools
import json
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from harness import chh_binary, tool

from .bench import Bench, Flows
from .measure import run_timed

QUERY = ["--primary", "dst_addr", "--secondary", "src_addr", "--weight", "bytes"]
RECORDS_PER_MESSAGE = 50

Command = Sequence[str | Path]


def nesting(bench: Bench) -> None:
    """Unnested records and JSON in text beside plain ones, and plain ones beside version 0.1."""
    flows = Flows(bench.records)
    for format_ in "json", "csv":
        arguments: Command = [bench.file(Flows(bench.records, format_)), *QUERY]
        old, new = compare(bench, scan_command(arguments, tool("format1")), scan_command(arguments))
        bench.at_most(f"scan {format_}: processor time over 0.1", new / old, 1.03)

    envelopes = _rewritten(bench, "envelopes", lambda x: f'{{"records":[{",".join(x)}]}}\n')
    in_text = _rewritten(bench, "in-text", lambda x: "".join(map(_in_text, x)))
    inner = ["--primary", "log.dst_addr", "--secondary", "log.src_addr", "--weight", "log.bytes"]
    plain, unnested, embedded = compare(
        bench,
        scan_command([bench.file(flows), *QUERY]),
        scan_command([envelopes, "--unnest", "records", *QUERY]),
        scan_command([in_text, *inner]),
    )
    bench.note("nesting", plain_ns=plain, unnested_ns=unnested, json_in_text_ns=embedded)
    bench.at_least("scan of unnested records: rate over short JSON", plain / unnested, 0.5)


def scan_command(arguments: Command, binary: str | Path | None = None) -> Command:
    return [binary or chh_binary(), "scan", "--json", "--threads", "1", *arguments]


def compare(bench: Bench, *commands: Command) -> list[float]:
    """The least processor time for a record of each, in turns. All must give the same totals."""
    least, totals = [float(sys.maxsize)] * len(commands), set()
    for _ in range(bench.rounds):
        for at, command in enumerate(commands):
            result, output = run_timed(command, bench.records)
            least[at] = min(least[at], result.cpu_ns_per_record)
            report = json.loads(output)
            totals.add((report["records"], report["total"]))
    assert len(totals) == 1, totals
    return least


def _in_text(line: str) -> str:
    return json.dumps({"log": line}, separators=(",", ":")) + "\n"


def _rewritten(bench: Bench, name: str, rewrite: Callable[[list[str]], str]) -> Path:
    path, unfinished = bench.folder / f"{name}-{bench.records}", bench.folder / f"{name}.partial"
    if not path.exists():
        with bench.file(Flows(bench.records)).open() as source, unfinished.open("w") as output:
            while lines := [x.rstrip() for x in itertools.islice(source, RECORDS_PER_MESSAGE)]:
                output.write(rewrite(lines))
        unfinished.rename(path)
    return path
