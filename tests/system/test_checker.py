"""The other tests rest on the checker, so it must catch each kind of wrong report."""

import copy

import pytest
from harness import exact

QUERY = {"primary": "d", "secondary": "s"}
WINDOWED = {**QUERY, "window": "1m"}
# Of 100 records in the first minute, "a" has 60 (x 40, y 19, z 1), "b" 25 and "c" 15.
PAIRS = [("a", "x")] * 40 + [("a", "y")] * 19 + [("a", "z")] + [("b", None)] * 25
PAIRS += [("c", "x")] * 15 + [(None, "x")]
RECORDS = [exact.Record("in", 0, n, n, {"d": d, "s": s}) for n, (d, s) in enumerate(PAIRS)]


def entry(key, count, certain=True, **more):
    return {"key": key, "count": count, "max_count": count, "certain": certain, **more}


def right_report():
    return {
        "query": "q",
        "window": None,
        "final": False,
        "primary_threshold": 0.25,
        "primary_tolerance": 0.05,
        "secondary_threshold": 0.3,
        "secondary_tolerance": 0.1,
        "records": 100,
        "total": 100,
        "complete": True,
        "warnings": [],
        "ignored": {"skipped": 1, "invalid": 0, "late": 0},
        "offsets": {"in": [101]},
        "part": 1,
        "parts": 1,
        "heavy_hitters": [entry("a", 60, correlated=[entry("x", 40), entry("y", 19)])],
    }


def final(minute=0, **changes):
    window = {"start": f"1970-01-01T00:0{minute}:00Z", "end": f"1970-01-01T00:0{minute + 1}:00Z"}
    return {**right_report(), "window": window, "final": True, **changes}


def stream_faults(*reports):
    return list(exact.check_stream(QUERY, reports, RECORDS))


def window_faults(*reports):
    records = RECORDS + [record._replace(time_ms=record.time_ms + 60_000) for record in RECORDS]
    return list(exact.check_windows(WINDOWED, reports, exact.count_windows(WINDOWED, records)))


def hitters(report):
    return report["heavy_hitters"]


def under_a(report):
    return hitters(report)[0]["correlated"]


def test_right_reports_pass():
    report = right_report()
    assert stream_faults(report) == []
    # Exactly on the threshold: it may be listed, and needn't be.
    hitters(report).append(entry("b", 25, certain=False, correlated=[]))
    assert stream_faults(report) == []
    assert window_faults(final(0, final=False, records=5), final(0), final(1)) == []


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (lambda r: hitters(r).clear(), "missed 'a'"),
        (lambda r: hitters(r).append(entry("c", 15, False, correlated=[])), "too light"),
        (lambda r: under_a(r).pop(), "under 'a': missed 'y'"),
        (lambda r: under_a(r).append(entry("z", 1, False)), "under 'a': 'z' (1 of 60) is too"),
        (lambda r: hitters(r)[0].update(count=61, max_count=70), "outside 61..70"),
        (lambda r: under_a(r)[0].update(count=30, max_count=39), "outside 30..39"),
        (lambda r: hitters(r).append(entry("b", 25, correlated=[])), "called certain"),
        (lambda r: hitters(r).append(copy.deepcopy(hitters(r)[0])), "listed twice"),
        (lambda r: under_a(r).reverse(), "out of order"),
        (lambda r: r.update(records=99), "records is 99"),
        (lambda r: r.update(total=101), "total is 101"),
        (lambda r: r.update(offsets={"in": [99]}), "records is 100, not 99"),
        (lambda r: r.update(offsets={"in": [100]}), "doesn't cover"),
        (lambda r: r.update(start_offsets={"in": [1]}), "records is 100, not 99"),
        (lambda r: r["ignored"].update(skipped=2), "accounts for 102"),
        (lambda r: r.update(complete=False), "isn't complete"),
    ],
)
def test_a_wrong_whole_stream_report_is_caught(spoil, expected):
    report = right_report()
    spoil(report)
    assert expected in "\n".join(stream_faults(report))


def test_earlier_reports_are_checked_too():
    assert "report 1 of 2" in stream_faults({**right_report(), "total": 7}, right_report())[0]
    assert "went back" in stream_faults(right_report(), {**right_report(), "offsets": {}})[0]
    assert stream_faults() == ["there is no report"]


@pytest.mark.parametrize(
    ("reports", "expected"),
    [
        ([final(0)], "has no final report"),
        ([final(0), final(0), final(1)], "reported again"),
        ([final(0), final(0, final=False), final(1)], "reported again"),
        ([final(1), final(0)], "out of order"),
        ([final(0), final(1), final(2)], "holds no record"),
        ([final(0, records=99), final(1)], "records is 99"),
        ([final(0, heavy_hitters=[]), final(1)], "missed 'a'"),
        ([final(0, complete=False), final(1)], "isn't complete"),
        ([final(0, final=False, records=101), final(0), final(1)], "more than there is"),
    ],
)
def test_wrong_window_reports_are_caught(reports, expected):
    assert expected in "\n".join(window_faults(*reports))


def test_a_record_lands_in_each_hopping_window_that_spans_it():
    query = {**QUERY, "window": "7s", "hop": "3s"}
    for time_ms, starts in (9000, {3000, 6000, 9000}), (10_000, {6000, 9000}):
        assert exact.count_windows(query, [RECORDS[0]._replace(time_ms=time_ms)]).keys() == starts


def test_parts_are_joined_and_a_missing_one_is_caught():
    first = {**right_report(), "parts": 2}
    second = {**first, "part": 2, "heavy_hitters": [entry("b", 25, correlated=[])]}
    [whole] = exact.join_parts([first, second, first])
    assert [hitter["key"] for hitter in hitters(whole)] == ["a", "b"]
    with pytest.raises(AssertionError):
        exact.join_parts([first, first])
