"""Holds reports against exact counts. It shares no code or algorithm with chh.

It understands JSON records and top-level fields. Each check yields what is wrong, in words.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from typing import Any, NamedTuple

Query = Mapping[str, Any]
Report = dict[str, Any]


class Record(NamedTuple):
    topic: str
    partition: int
    offset: int
    time_ms: int | None
    fields: Mapping[str, Any]


def duration_ms(text: str) -> int:
    number = text.rstrip("msdh")
    unit = {"ms": 1, "s": 1000, "m": 60_000, "h": 3_600_000, "d": 86_400_000}[text[len(number) :]]
    return int(number) * unit


def epoch_ms(time: str | float) -> int:
    """From RFC 3339, or from an epoch time after 1973 in any unit."""
    if isinstance(time, str):
        since = datetime.fromisoformat(time) - datetime.fromtimestamp(0, UTC)
        return since // timedelta(milliseconds=1)
    value = int(Fraction(str(time)) * 1000) if time < 10**11 else int(time)
    while value >= 10**14:
        value //= 1000
    return value


def is_windowed(query: Query) -> bool:
    return bool(query.get("window", "all") != "all")


def _key(value: object) -> str | None:
    if isinstance(value, str):
        return value or None
    return None if value is None else json.dumps(value)


class Counts:
    """Exact weights for one query."""

    def __init__(self, query: Query) -> None:
        self._fields = query["primary"], query["secondary"], query.get("weight")
        self.read = self.records = self.total = 0
        self.primaries: Counter[str] = Counter()
        self.pairs: defaultdict[str, dict[str, int]] = defaultdict(dict)

    def add(self, fields: Mapping[str, Any]) -> None:
        self.read += 1
        primary_field, secondary_field, weight_field = self._fields
        primary = _key(fields.get(primary_field))
        weight = fields.get(weight_field) if weight_field else 1
        if primary is None or not isinstance(weight, int) or weight < 0:
            return
        self.records += 1
        self.total += weight
        self.primaries[primary] += weight
        if (secondary := _key(fields.get(secondary_field))) is not None:
            pairs = self.pairs[primary]
            pairs[secondary] = pairs.get(secondary, 0) + weight


def join_parts(messages: Iterable[Report]) -> list[Report]:
    """Whole reports. One whose last parts haven't been read yet is left out."""
    reports: list[Report] = []
    unfinished: dict[str, Report] = {}
    for message in messages:
        before = unfinished.pop(message["query"], None)
        expected = before["part"] + 1 if before else 1
        assert message["part"] == expected, f"part {message['part']} came in place of {expected}"
        if before:
            hitters, more = list(before["heavy_hitters"]), list(message["heavy_hitters"])
            # A primary with very many secondaries goes on in the next part.
            if hitters and more and hitters[-1]["key"] == more[0]["key"]:
                correlated = hitters[-1]["correlated"] + more.pop(0)["correlated"]
                hitters[-1] = {**hitters[-1], "correlated": correlated}
            message = {**message, "heavy_hitters": hitters + more}
        if message["part"] < message["parts"]:
            unfinished[message["query"]] = message
        else:
            reports.append(message)
    return reports


def _check_level(
    report: Report, level: str, listed: Sequence[Report], truth: Mapping[str, int], total: int
) -> Iterator[str]:
    threshold = Fraction(str(report[f"{level}_threshold"]))
    tolerance = Fraction(str(report[f"{level}_tolerance"]))
    heavy_above = int(threshold * total)
    keys = {entry["key"] for entry in listed}
    if len(keys) < len(listed):
        yield "a key is listed twice"
    order = [(-entry["count"], entry["key"]) for entry in listed]
    if order != sorted(order):
        yield "entries are out of order"
    if report["complete"]:
        for key, weight in truth.items():
            if weight > heavy_above and key not in keys:
                yield f"missed {key!r} ({weight} of {total})"
    for entry in listed:
        key, weight = entry["key"], truth.get(entry["key"], 0)
        if not entry["count"] <= weight <= entry["max_count"]:
            yield f"{key!r} weighs {weight}, outside {entry['count']}..{entry['max_count']}"
        if report["complete"] and weight < (threshold - tolerance) * total:
            yield f"{key!r} ({weight} of {total}) is too light to be listed"
        if entry["certain"] and weight <= heavy_above:
            yield f"{key!r} is called certain but isn't heavy"


def check_report(report: Report, counts: Counts) -> Iterator[str]:
    """The five guarantees; of a report that isn't complete, only totals and bounds."""
    for name, exact in ("records", counts.records), ("total", counts.total):
        if report[name] != exact:
            yield f"{name} is {report[name]}, not {exact}"
    hitters = report["heavy_hitters"]
    yield from _check_level(report, "primary", hitters, counts.primaries, counts.total)
    for hitter in hitters:
        key = hitter["key"]
        truth, total = counts.pairs.get(key, {}), counts.primaries[key]
        for fault in _check_level(report, "secondary", hitter["correlated"], truth, total):
            yield f"under {key!r}: {fault}"


def _offset(offsets: Mapping[str, Sequence[int]] | None, topic: str, partition: int) -> int:
    of_topic = (offsets or {}).get(topic, [])
    return of_topic[partition] if partition < len(of_topic) else 0


def last_offsets(records: Iterable[Record]) -> dict[tuple[str, int], int]:
    return {(record.topic, record.partition): record.offset for record in records}


def covers(report: Report, last: Mapping[tuple[str, int], int]) -> bool:
    return all(_offset(report["offsets"], *place) > offset for place, offset in last.items())


def check_stream(
    query: Query, reports: Sequence[Report], records: Sequence[Record], finished: bool = True
) -> Iterator[str]:
    """Every report is about exactly the records below its offsets. If `finished`, the last
    is complete and about all."""
    if not reports:
        yield "there is no report"
        return
    unread: defaultdict[tuple[str, int], list[Record]] = defaultdict(list)
    for record in reversed(records):
        unread[record.topic, record.partition].append(record)
    counts = Counts(query)
    reached: dict[tuple[str, int], int] = {}
    for number, report in enumerate(reports, 1):
        faults = []
        for place, stack in unread.items():
            start = _offset(report.get("start_offsets"), *place)
            end = _offset(report["offsets"], *place)
            if end < reached.get(place, 0):
                faults.append(f"the offset of {place} went back to {end}")
            reached[place] = end
            while stack and stack[-1].offset < end:
                if (record := stack.pop()).offset >= start:
                    counts.add(record.fields)
        faults += check_report(report, counts)
        if (accounted := report["records"] + sum(report["ignored"].values())) != counts.read:
            faults.append(f"accounts for {accounted} records of {counts.read}")
        if report["final"] or report["window"]:
            faults.append("is final or has a window")
        yield from (f"report {number} of {len(reports)}: {fault}" for fault in faults)
    if finished and any(unread.values()):
        yield "the last report doesn't cover all records"
    if finished and not reports[-1]["complete"]:
        yield f"the last report isn't complete: {reports[-1]['warnings']}"


def count_windows(query: Query, records: Iterable[Record]) -> dict[int, Counts]:
    """By start, the windows that hold a counted record."""
    size = duration_ms(query["window"])
    hop = duration_ms(query.get("hop", query["window"]))
    windows: defaultdict[int, Counts] = defaultdict(lambda: Counts(query))
    for record in records:
        if (time := record.time_ms) is not None:
            for start in range(time - time % hop, time - size, -hop):
                windows[start].add(record.fields)
    return {start: counts for start, counts in windows.items() if counts.records}


def window_start(report: Report) -> int:
    return epoch_ms(report["window"]["start"])


def check_windows(
    query: Query, reports: Sequence[Report], windows: Mapping[int, Counts]
) -> Iterator[str]:
    """Each window has one final report, complete and in order, and no report after it."""
    if not windows:
        yield "no window holds a record"
    finals: list[int] = []
    closed: set[int] = set()
    for report in reports:
        start = window_start(report)
        counts = windows.get(start) or Counts(query)
        faults = []
        if epoch_ms(report["window"]["end"]) - start != duration_ms(query["window"]):
            faults.append("has the wrong length")
        if start in closed:
            faults.append("is reported again after its final report")
        if start not in windows and (report["final"] or not report["warnings"]):
            faults.append("is reported but holds no record")
        if report["final"]:
            if finals and start < finals[-1]:
                faults.append("is out of order")
            if not report["complete"]:
                faults.append(f"isn't complete: {report['warnings']}")
            faults += check_report(report, counts)
            finals.append(start)
            closed.add(start)
        elif report["records"] > counts.records or report["total"] > counts.total:
            faults.append("has an interim report that counts more than there is")
        yield from (f"window {report['window']['start']}: {fault}" for fault in faults)
    for start in sorted(windows.keys() - closed):
        yield f"window {datetime.fromtimestamp(start / 1000, UTC)} has no final report"


def is_covered(report: Report, record: Record) -> bool:
    place = record.topic, record.partition
    gaps = (gap for gap in report.get("gaps", []) if (gap["topic"], gap["partition"]) == place)
    return _offset(report.get("start_offsets"), *place) <= record.offset < _offset(
        report["offsets"], *place
    ) and not any(gap["from"] <= record.offset < gap["to"] for gap in gaps)


def check_at_offsets(query: Query, report: Report, records: Iterable[Record]) -> Iterator[str]:
    """Recounts any report from the records that it says it covers, late or not."""
    covered = (record for record in records if is_covered(report, record))
    if is_windowed(query):
        start, end = window_start(report), epoch_ms(report["window"]["end"])
        covered = (record for record in covered if start <= (record.time_ms or 0) < end)
    counts = Counts(query)
    for record in covered:
        counts.add(record.fields)
    return check_report(report, counts)
