"""Messages that hold many records, records that hold many keys, and fields in the Kafka key."""

import itertools
import json
import random
import signal
import struct

import pytest
from harness import exact
from harness.data import endless_flows


def envelopes():
    """Each has up to 40 flows, some of them null, and the site that all of them are from."""
    rng, flows = random.Random(15), endless_flows()
    while True:
        records = list(itertools.islice(flows, rng.randrange(1, 40)))
        if rng.random() < 0.1:
            records.insert(rng.randrange(len(records)), None)
        yield {"records": records, "site": f"site-{rng.randrange(3)}"}


@pytest.mark.parametrize("point", ["checkpoint.sketches_written", "checkpoint.committed"])
def test_each_element_counts_once_through_a_kill(pipeline, point):
    by_site = {"primary": "site", "secondary": "dst_addr", "weight": "bytes"}
    pipeline.configure(input={"unnest": "records"}, queries={"sites": by_site})
    pipeline.create_input()
    pipeline.flows = envelopes()
    with pipeline.load(per_second=100):
        victim = pipeline.start({"CHH_FAULT": f"{point}:kill:3"})
        victim.may_exit = True
        assert victim.wait_for_exit() == -signal.SIGKILL
        pipeline.start()
        pipeline.wait_for_progress()

    elements = [
        message._replace(fields={"site": message.fields["site"], **flow} if flow else {})
        for message in pipeline.records()
        for flow in message.fields["records"]
    ]
    pipeline.verify(records=elements)
    nulls = sum(not element.fields for element in elements)
    assert pipeline.reports()[-1]["ignored"]["invalid"] == nulls > 0


@pytest.mark.parametrize("algorithm", ["flat", "nested"])
def test_bought_together_survives_a_restart(pipeline, algorithm):
    query = {"primary": "items[*].sku", "secondary": "items[*].sku", "algorithm": algorithm}
    sizes = {"primary_threshold": 0.04, "primary_tolerance": 0.02, "secondary_tolerance": 0.05}
    pipeline.configure(queries={"targets": {**query, **sizes}})
    pipeline.create_input()
    rng, counts = random.Random(15), exact.Counts(query)
    for _ in range(2):
        orders = [
            [str(int(rng.paretovariate(0.3))) for _ in range(rng.randrange(1, 9))]
            for _ in range(5000)
        ]
        replica = pipeline.start()
        pipeline.send({"items": [{"sku": sku} for sku in order]} for order in orders)
        report = pipeline.catch_up()
        replica.stop()
        for order in map(set, orders):
            counts.records += 1
            counts.total += len(order)
            counts.primaries.update(order)
            for sku, other in itertools.permutations(order, 2):
                counts.pairs[sku][other] = counts.pairs[sku].get(other, 0) + 1
        assert report["complete"] and report["heavy_hitters"][0]["correlated"]
        assert not list(exact.check_report(report, counts))


def test_fields_in_the_kafka_key(pipeline):
    queries = {
        "targets": {"primary": "$key.shop", "secondary": "page"},
        "customers": {"primary": "int($key)", "secondary": "page", "weight": "eur"},
    }
    queries["customers"]["weight_decimals"] = "2"
    pipeline.configure(queries=queries)
    pipeline.create_input(1)
    producer = pipeline.kafka.producer({})
    for key in [b'{"shop": "s1"}'] * 3 + [struct.pack(">i", 1001)] * 2 + [b"ABCD"]:
        producer.produce(pipeline.topic, json.dumps({"page": "/", "eur": 0.25}), key)
    assert producer.flush(30) == 0
    pipeline.start()

    def listed(query):
        return {x["key"]: x["count"] for x in pipeline.catch_up(query)["heavy_hitters"]}

    assert listed("targets") == {"s1": 3}
    assert listed("customers") == {"1001": 50, "1094861636": 25}
    assert pipeline.reports("customers")[-1]["weight_decimals"] == 2


@pytest.mark.parametrize(
    ("times", "status", "advice"),
    [([202503141030], 1, "%Y%m%d%H%M"), (["25.03.14 10:30", "25.03.15 10:30"], 0, "year-first")],
)
def test_check_questions_a_doubtful_time(pipeline, times, status, advice):
    pipeline.add_windows()
    pipeline.create_input(1)
    pipeline.send({"dst_addr": "a", "src_addr": "b", "bytes": 1, "time_ms": x} for x in times)
    done = pipeline.command("check")
    assert done.returncode == status, done.stdout
    assert advice in done.stdout and "No problems found" not in done.stdout
