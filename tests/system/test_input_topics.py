"""What producers and operators do to the input topic."""

import itertools

import pytest
from harness import NEVER_MS, exact


def test_aborted_records_are_not_counted_and_markers_leave_no_lag(pipeline):
    pipeline.add_windows(idle_timeout="2s")
    pipeline.create_input()
    producer = pipeline.kafka.producer({"transactional.id": f"producer-{pipeline.group}"})
    producer.init_transactions()
    for commit in True, False, True, False:
        producer.begin_transaction()
        pipeline.send_flows(1000, producer=producer)
        producer.commit_transaction() if commit else producer.abort_transaction()
    replica = pipeline.start()
    # Only idleness can close the last window.
    pipeline.verify(close=False)
    assert len(pipeline.records()) == 2000
    pipeline.wait_for(lambda: replica.samples("chh_lag_records") == [0] * 4, "the end of the lag")

    def lag_as_kafka_sees_it():
        done = pipeline.kafka.committed(pipeline.group)
        ends = enumerate(pipeline.kafka.end_offsets(pipeline.topic))
        return sum(end - done[pipeline.topic, partition].offset for partition, end in ends)

    pipeline.wait_for(lambda: lag_as_kafka_sees_it() == 0, "offsets beyond the last markers")


def test_every_compression_codec(mixed):
    for codec in "none", "gzip", "snappy", "lz4", "zstd":
        mixed.send_flows(1000, producer=mixed.kafka.producer({"compression.type": codec}))
    mixed.start()
    mixed.verify()


def test_partitions_with_a_backlog_take_turns(pipeline):
    backlog = 30_000
    pipeline.create_input(partitions=3)
    # An overload: one partition fills a fetch, and each fetch fills the queue.
    slowly = {
        "fetch.max.bytes": 1_000_000,
        "max.partition.fetch.bytes": 1_000_000,
        "queued.min.messages": 1,
        "fetch.queue.backoff.ms": 500,
    }
    overloaded = pipeline.start(kafka={"properties": slowly}, input={"threads": 1})
    pipeline.reporter(overloaded)
    pipeline.wait_until_balanced(overloaded)
    # The commit makes the whole backlog appear at once.
    producer = pipeline.kafka.producer({"transactional.id": f"producer-{pipeline.group}"})
    producer.init_transactions()
    producer.begin_transaction()
    flows = itertools.islice(pipeline.flows, 3 * backlog)
    pipeline.send(({**flow, "padding": "x" * 400} for flow in flows), producer=producer)
    producer.commit_transaction()
    places = [(pipeline.topic, partition) for partition in range(3)]

    def all_begun(report):
        return exact.covers(report, dict.fromkeys(places, 5000))

    pipeline.wait_for_report(all_begun)
    first = next(filter(all_begun, pipeline.reports()))
    assert not any(exact.covers(first, {place: backlog - 1}) for place in places)
    overloaded.stop()
    pipeline.start()
    pipeline.verify()


def test_partitions_added_in_the_middle_of_a_window(mixed):
    replicas = [mixed.start(), mixed.start()]
    mixed.send_flows(1250)
    mixed.catch_up()
    mixed.grow_input(8)
    # The old partitions alone would close this window and several more.
    mixed.send_flows(3000)
    mixed.wait_until_balanced(*replicas)
    mixed.close_windows()
    mixed.verify(close=False)


def counted(pipeline, records):
    counts = exact.Counts(pipeline.config["queries"]["targets"])
    for record in records:
        counts.add(record)
    return counts


def test_retention_passes_the_checkpoint(mixed):
    mixed.run_until_caught_up(flows=2250)
    kept = list(mixed.records())
    mixed.send_flows(500)
    lost = len(mixed.records())
    mixed.kafka.delete_records(mixed.topic)
    mixed.send_flows(3000)
    mixed.close_windows()
    kept += mixed.records()[lost:]
    mixed.start()

    report = mixed.catch_up()
    assert not report["complete"] and report["warnings"]
    assert list(exact.check_report(report, counted(mixed, (r.fields for r in kept)))) == []

    windows = exact.count_windows(mixed.config["queries"]["windows"], kept)
    mixed.wait_for_finals(len(windows))
    finals = mixed.finals("windows")
    for final in finals:
        assert list(exact.check_report(final, windows[exact.window_start(final)])) == []
    # The gap is from 22.5 s to 27.5 s, so it touches the fifth and sixth of twelve windows.
    complete = [final["complete"] for final in finals]
    assert complete[4:6] == [False, False]
    assert all(complete[:3]) and all(complete[7:])


def test_retention_overtakes_a_running_replica(pipeline):
    pipeline.set_properties({"session.timeout.ms": NEVER_MS})
    pipeline.create_input()
    replica = pipeline.start()
    pipeline.send_flows(1000)
    pipeline.catch_up()
    replica.freeze()
    # A fetch that was waiting may carry off the first of these, but not all.
    for _ in range(10):
        pipeline.send_flows(100)
    pipeline.records()
    pipeline.kafka.delete_records(pipeline.topic)
    pipeline.send_flows(1000)
    replica.thaw()
    report = pipeline.catch_up()
    assert not report["complete"] and report["warnings"]
    assert 2000 <= report["records"] + report["ignored"]["skipped"] < 3000


@pytest.mark.parametrize("running", [False, True], ids=["stopped", "running"])
@pytest.mark.parametrize(
    ("partitions", "count"), [(4, 400), (4, 4000), (2, 400)], ids=["shorter", "longer", "narrower"]
)
def test_a_topic_deleted_and_made_again(pipeline, running, partitions, count):
    pipeline.create_input()
    before, after = (list(itertools.islice(pipeline.flows, n)) for n in (2000, count))
    replica = pipeline.start()
    pipeline.send(before)
    pipeline.catch_up()
    if not running:
        replica.stop()
    pipeline.kafka.delete_topic(pipeline.topic)
    pipeline.create_input(partitions)
    pipeline.send(after, producer=pipeline.kafka.producer())
    if not running:
        pipeline.start()

    counts = counted(pipeline, before + after)
    report = pipeline.wait_for_report(lambda report: report["records"] >= counts.records)
    assert not report["complete"] and report["warnings"]
    assert list(exact.check_report(report, counts)) == []


def test_reports_name_a_partition_that_an_open_transaction_holds_back(pipeline):
    pipeline.add_windows(idle_timeout="2s")
    pipeline.create_input(partitions=2)
    name = {"transactional.id": f"producer-{pipeline.group}", "transaction.timeout.ms": NEVER_MS}
    producer = pipeline.kafka.producer(name)
    producer.init_transactions()
    producer.begin_transaction()
    pipeline.send_flows(100, producer=producer, partitions=[1])
    pipeline.send_flows(3000)
    pipeline.start()

    def names_it(report):
        return any(f"{pipeline.topic}/1" in w and "transaction" in w for w in report["warnings"])

    for query in "targets", "windows":
        pipeline.wait_for_report(names_it, query)
    assert pipeline.finals("windows") == []
    producer.commit_transaction()
    pipeline.verify(close=False)
    assert not names_it(pipeline.reports()[-1])
