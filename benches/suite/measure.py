"""Rates, processor time and memory of other processes, from outside."""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from harness import Process, tool

MB = 1e6
# Start-up, and most of a JVM's warming up, fall into this share of the records.
WARM_UP = 0.1
STALL_SECONDS = 180
SAMPLE_SECONDS = 0.05


@dataclass
class Result:
    records_per_second: float
    cpu_ns_per_record: float
    peak_mb: float
    state_mb: float = 0


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_mb(pid: int, field: str = "VmRSS") -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split(f"{field}:")[1].split()[0]) * 1024 / MB


def peak_mb(processes: Sequence[Process]) -> float:
    return max(process.peak_memory() for process in processes) / MB


def follow(processes: Sequence[Process], progress: Callable[[], int], records: int) -> Result:
    """Watches consumers, which must stay alive, until together they have read all the records."""
    samples = [(0, time.monotonic(), 0.0)]
    while samples[-1][0] < records:
        time.sleep(SAMPLE_SECONDS * len(processes))
        for process in processes:
            assert process.running, f"it ended early:\n{process.log_tail()}"
            assert time.monotonic() - samples[-1][1] < STALL_SECONDS, f"see {process.log_path}"
        if (read := progress()) > samples[-1][0]:
            samples.append((read, time.monotonic(), sum(cpu_seconds(x.pid) for x in processes)))
    # The last sample may have been taken some time after the last record.
    steady = [sample for sample in samples[:-1] if sample[0] >= records * WARM_UP]
    first, last = (steady[0], steady[-1]) if len(steady) > 1 else (samples[0], samples[-1])
    count, seconds, cpu = (after - before for before, after in zip(first, last, strict=True))
    return Result(count / seconds, cpu / count * 1e9, peak_mb(processes))


def printed_progress(process: Process) -> Callable[[], int]:
    """For a program that prints how many records it has read, as a line of its own."""
    return lambda: next(
        (int(n) for n in reversed(process.log().split("\n")[:-1]) if n.isdigit()), 0
    )


def run_timed(command: Sequence[str | Path], records: int) -> tuple[Result, str]:
    """A whole process, and its output. Its own `ru_maxrss` would include this process's memory."""
    with tempfile.NamedTemporaryFile("r") as usage:
        timed = [tool("time"), "-o", usage.name, "-f", "%U %S %M", *command]
        began = time.monotonic()
        done = subprocess.run(timed, capture_output=True, text=True, check=False)
        seconds = time.monotonic() - began
        assert done.returncode == 0, done.stderr
        user, system, kib = map(float, usage.read().split())
    return Result(records / seconds, (user + system) / records * 1e9, kib * 1024 / MB), done.stdout
