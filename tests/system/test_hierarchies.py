"""Hierarchies and top lists through real Kafka, held against Python's own counts."""

import ipaddress
import random
import signal
from collections import Counter


def flows():
    """A flood over a /24 from a /16, one heavy host within that /24, and noise."""
    rng = random.Random(16)

    def within(network):
        addresses = ipaddress.ip_network(network)
        return str(addresses[rng.randrange(addresses.num_addresses)])

    kinds = [
        ("203.0.113.0/24", "198.18.0.0/16"),
        ("203.0.113.7/32", "192.0.2.1/32"),
        ("0.0.0.0/0", "0.0.0.0/0"),
    ]
    while True:
        target, source = rng.choice(kinds)
        yield {"dst_addr": within(target), "src_addr": within(source), "bytes": rng.randrange(1500)}


def holds(node, address):
    return ipaddress.ip_address(address) in ipaddress.ip_network(node)


def check_bounds(entries, weights):
    for entry in entries:
        inside = [x["key"] for x in entries if x.get("parent") == entry["key"]]
        keys = [key for key in weights if holds(entry["key"], key)]
        assert entry["count"] <= sum(weights[key] for key in keys) <= entry["max_count"]
        own = sum(weights[key] for key in keys if not any(holds(x, key) for x in inside))
        assert entry["own"]["count"] <= own <= entry["own"]["max_count"]


def test_a_spread_flood_is_named_through_a_kill(pipeline):
    query = {
        "primary_hierarchy": "ip",
        "secondary_hierarchy": "ip",
        "weight": "bytes",
        "primary_threshold": 0.1,
        "secondary_threshold": 0.2,
        "top": 3,
    }
    pipeline.configure(queries={"targets": query})
    pipeline.create_input()
    pipeline.flows = flows()
    pipeline.send_flows(6000)
    with pipeline.load():
        victim = pipeline.start({"CHH_FAULT": "checkpoint.sketches_written:kill:3"})
        victim.may_exit = True
        assert victim.wait_for_exit() == -signal.SIGKILL
        pipeline.start()
        pipeline.wait_for_progress()
    report = pipeline.catch_up()

    records = [record.fields for record in pipeline.records()]
    assert report["complete"] and report["records"] == len(records)
    network, host, filler = report["heavy_hitters"]
    assert (network["key"], host["key"]) == ("203.0.113.0/24", "203.0.113.7")
    assert host["parent"] == network["key"] and filler["below_threshold"]
    assert {x["key"] for x in network["correlated"]} == {"198.18.0.0/16", "192.0.2.1"}

    def weights(field, node="0.0.0.0/0"):
        counts = Counter()
        for flow in records:
            if holds(node, flow["dst_addr"]):
                counts[flow[field]] += flow["bytes"]
        return counts

    check_bounds(report["heavy_hitters"], weights("dst_addr"))
    for hitter in report["heavy_hitters"]:
        check_bounds(hitter["correlated"], weights("src_addr", hitter["key"]))
    rest = report["total"] - weights("dst_addr", network["key"]).total()
    if "parent" not in filler:
        rest -= weights("dst_addr", filler["key"]).total()
    assert report["remainder"]["count"] <= rest <= report["remainder"]["max_count"]
