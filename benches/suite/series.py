"""Set-ups that are measured in turns, so that the machine's drift falls on all of them alike."""

import statistics
import sys
from collections.abc import Callable
from dataclasses import dataclass, field

from .measure import Result

Note = Callable[..., None]


@dataclass
class Series:
    """One set-up. Its figures are there only once its schedule has run."""

    measure: Callable[[], Result]
    is_slow: bool
    results: list[Result] = field(default_factory=list)

    @property
    def rate(self) -> float:
        return statistics.median(result.records_per_second for result in self.results)

    @property
    def cpu(self) -> float:
        return statistics.median(result.cpu_ns_per_record for result in self.results)

    @property
    def memory(self) -> float:
        return max(result.peak_mb for result in self.results)

    @property
    def state(self) -> float:
        return statistics.median(result.state_mb for result in self.results)


class Schedule:
    """The parts add what they need, and a set-up that several need is measured once for all."""

    def __init__(self) -> None:
        self._series: dict[str, Series] = {}
        self._comparisons: list[Callable[[], None]] = []

    def add(self, name: str, measure: Callable[[], Result], is_slow: bool = False) -> Series:
        return self._series.setdefault(name, Series(measure, is_slow))

    def afterwards(self, compare: Callable[[], None]) -> None:
        self._comparisons.append(compare)

    def run(self, rounds: int, note: Note) -> None:
        """A slow set-up runs only in the middle round."""
        for number in range(rounds):
            for name, series in self._series.items():
                if not series.is_slow or number == rounds // 2:
                    series.results.append(series.measure())
                    print(f"round {number + 1}, {name}: {series.results[-1]}", file=sys.stderr)
        for name, series in self._series.items():
            note(
                name,
                records_per_second=series.rate,
                cpu_ns_per_record=series.cpu,
                peak_mb=series.memory,
                rates=sorted(round(result.records_per_second) for result in series.results),
                **({"state_mb": series.state} if series.state else {}),
            )
        for compare in self._comparisons:
            compare()
