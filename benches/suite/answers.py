"""A figure counts only if the answer that came with it is right."""

from collections.abc import Iterable, Mapping
from typing import Any

Report = dict[str, Any]
Pairs = Mapping[tuple[str, str], int]


def pairs_of(report: Report) -> Pairs:
    return {
        (hitter["key"], pair["key"]): pair["count"]
        for hitter in report["heavy_hitters"]
        for pair in hitter["correlated"]
    }


def parse_pairs(lines: Iterable[str]) -> Pairs:
    """The peers print `pair PRIMARY SECONDARY WEIGHT`."""
    rows = (line.split() for line in lines if line.startswith("pair "))
    return {(primary, secondary): int(weight) for _, primary, secondary, weight in rows}


def check_bounds(report: Report, exact: Report) -> None:
    """Totals are equal, each true heavy hitter is listed within bounds, and no other is certain."""
    assert report["complete"], report["warnings"]
    for field in ("records", "total"):
        assert report[field] == exact[field], f"{field}: {report[field]}, not {exact[field]}"
    _check_entries(report["heavy_hitters"], exact["heavy_hitters"])


def check_pairs(peer: str, found: Pairs, exact: Report, tolerance: float = 0) -> None:
    wanted = pairs_of(exact)
    assert wanted, "there is no heavy pair to compare"
    for pair, weight in wanted.items():
        error = abs(found.get(pair, 0) - weight)
        assert error <= tolerance * weight, f"{peer}: {pair} is {found.get(pair)}, not {weight}"


def _check_entries(entries: list[Report], truths: list[Report]) -> None:
    listed = {entry["key"]: entry for entry in entries}
    for truth in truths:
        entry = listed.pop(truth["key"], None)
        assert entry, f"{truth['key']} is missing"
        assert entry["count"] <= truth["count"] <= entry["max_count"], f"bounds of {truth['key']}"
        _check_entries(entry.get("correlated", []), truth.get("correlated", []))
    assert not any(entry["certain"] for entry in listed.values()), "a light entry is certain"
