"""Seeded records, and the data sets."""

import gzip
import itertools
import json
import random
from collections.abc import Iterator
from pathlib import Path
from typing import Any

Fields = dict[str, Any]

# 2024-01-01T00:00:00Z. In the past, so that the wall clock never holds a partition's clock back.
START_MS = 1_704_067_200_000


def endless_flows(
    seed: int = 1, start_ms: int = START_MS, step_ms: int = 10, tail: int = 1 << 24
) -> Iterator[Fields]:
    """Flows in time order: a few heavy targets with heavy sources, and a tail that never repeats
    much, so that tables keep evicting. One in 50 has no source, and one in 100 no target."""
    rng = random.Random(seed)

    def skewed(tail_share: float) -> int:
        if rng.random() < tail_share:
            return rng.randrange(1000, tail)
        return int(rng.paretovariate(0.6)) % 1000

    def address(first: int, number: int) -> str:
        return f"{first}.{number >> 16 & 255}.{number >> 8 & 255}.{number & 255}"

    for index in itertools.count():
        target = skewed(0.4)
        flow: Fields = {"time_ms": start_ms + index * step_ms, "bytes": rng.randrange(40, 1500)}
        if rng.random() >= 0.01:
            flow["dst_addr"] = address(10, target)
        if rng.random() >= 0.02:
            flow["src_addr"] = address(100, skewed(0.3) + target * 7)
        yield flow


def flows(count: int, seed: int = 1, start_ms: int = START_MS, step_ms: int = 10) -> list[Fields]:
    return list(itertools.islice(endless_flows(seed, start_ms, step_ms), count))


def long_keys(count: int, key_bytes: int) -> Iterator[Fields]:
    """A flood of keys that never repeat, and that compression can only halve."""
    rng = random.Random(1)
    for _ in range(count):
        yield {field: rng.randbytes(key_bytes // 2).hex() for field in ("dst_addr", "src_addr")}


def read_json_lines(path: Path) -> Iterator[Fields]:
    with gzip.open(path, "rt", encoding="utf-8") as lines:
        yield from map(json.loads, lines)
