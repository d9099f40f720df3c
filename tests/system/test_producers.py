"""Each file of deploy/examples on its producer's messages. test_registry.py has the other three."""

import json
import time
from collections import Counter
from itertools import permutations

import pytest
from harness import ROOT, Process, exact, free_port, netflow, tool
from harness.examples import FOLDER, WEIGHED, Count, Draw, Example
from harness.producers import BY_EXAMPLE


def test_every_example_is_run_and_documented():
    examples = {path.stem for path in FOLDER.glob("*.toml")}
    registry = {"registry-avro", "registry-json", "registry-protobuf"}
    assert examples == {*BY_EXAMPLE, *registry, "orders"}
    page = (ROOT / "docs/producers.md").read_text()
    assert [name for name in examples if f"deploy/examples/{name}.toml" not in page] == []


@pytest.mark.parametrize("name", BY_EXAMPLE)
def test_the_example_counts_its_producers_messages(pipeline, name):
    example = Example(pipeline, name)
    example.play(BY_EXAMPLE[name])
    example.start()
    example.verify(BY_EXAMPLE[name])


def test_generated_orders_show_what_is_bought_together(pipeline):
    example = Example(pipeline, "orders")
    generated = pipeline.command("generate", "orders", "--count", "3000", "--topic", pipeline.topic)
    assert generated.returncode == 0, generated.stderr
    orders = [json.loads(message.value()) for message in pipeline.kafka.read(pipeline.topic)]
    baskets = [{item["sku"] for item in order["items"]} for order in orders]
    products = Counter(sku for basket in baskets for sku in basket)
    pairs = Counter(pair for basket in baskets for pair in permutations(basket, 2))

    example.start({"CHH_QUERIES__TOGETHER__WINDOW": "all"})
    ends = {pipeline.topic: pipeline.kafka.end_offsets(pipeline.topic)}
    report = pipeline.wait_for_report(lambda report: report["offsets"] == ends, "together")
    assert report["complete"] and report["total"] == products.total()
    for hitter in report["heavy_hitters"]:
        assert hitter["count"] <= products[hitter["key"]] <= hitter["max_count"]
        for pair in hitter["correlated"]:
            assert pair["count"] <= pairs[hitter["key"], pair["key"]] <= pair["max_count"]
    top = report["heavy_hitters"][0]
    assert (top["key"], top["correlated"][0]["key"]) == ("coffee", "filters")


def router_traffic():
    """Flows, and what goflow2.toml should count of them."""
    draw = Draw(1)
    flows, counts = [], []
    for _ in range(2000):
        network, host = draw.skewed(), draw.skewed()
        if draw.chance(0.3):
            target, prefix = f"2001:db8:{network:x}:7::{host:x}", f"2001:db8:{network:x}::/48"
            source, rate = f"2001:db8:ffff::{draw.skewed():x}", 0
        else:
            target, prefix = f"10.0.{network}.{host}", f"10.0.{network}.0/24"
            source, rate = f"198.51.100.{draw.skewed()}", draw.choice([0, 3])
        # Protobuf leaves out port 0, that of fragments; it must be a key all the same.
        port = draw.choice([0, 53, 123, draw.randrange(65536)])
        protocol = draw.choice([netflow.TCP, netflow.UDP])
        packets, size = draw.randrange(1, 9), draw.randrange(40, 1500)
        flows.append(netflow.Flow(source, target, port, 443, protocol, packets, size, rate))
        counts.append(Count("targets", target, source, size * (rate or 1)))
        if protocol == netflow.UDP:
            counts.append(Count("networks", prefix, port, packets * (rate or 1)))
    return flows, counts


@pytest.mark.parametrize("encoding", ["json", "bin"])
def test_the_real_goflow2_given_netflow(pipeline, encoding):
    example = Example(pipeline, "goflow2")
    flows, counts = router_traffic()
    collector = f"127.0.0.1:{free_port()}"
    command = [tool("goflow2"), "-listen", f"netflow://{collector}", "-format", encoding]
    command += ["-addr", f"127.0.0.1:{free_port()}", "-transport", "kafka"]
    command += ["-transport.kafka.brokers", pipeline.kafka.bootstrap]
    command += ["-transport.kafka.topic", pipeline.topic, "-transport.kafka.flushfreq", "100ms"]
    began = time.time()
    with Process(command, pipeline.folder / "goflow2.log"):
        netflow.export(flows, collector, pipeline.kafka, pipeline.topic)
    ended = time.time()

    # goflow2 stamps flows with its own clock. So the example's queries take the whole stream,
    # which can be counted exactly, and a third shows that the stamps are read.
    example.start(
        {
            "CHH_QUERIES__TARGETS__WINDOW": "all",
            "CHH_QUERIES__NETWORKS__WINDOW": "all",
            "CHH_QUERIES__TIMED__PRIMARY": "type",
            "CHH_QUERIES__TIMED__SECONDARY": "proto",
            "CHH_QUERIES__TIMED__WINDOW": "1s",
            "CHH_INPUT__GRACE": "2s",
            "CHH_INPUT__IDLE_TIMEOUT": "1s",
        }
    )
    ends = {pipeline.topic: pipeline.kafka.end_offsets(pipeline.topic)}
    for name in example.queries:
        report = pipeline.wait_for_report(lambda report: report["offsets"] == ends, name)
        truth = exact.Counts(WEIGHED)
        for count in counts:
            if count.query == name:
                truth.add(count._asdict())
        assert report["complete"] and list(exact.check_report(report, truth)) == []

    def accounted_for():
        finals = pipeline.finals("timed")
        late = finals[-1]["ignored"]["late"] if finals else 0
        return sum(final["records"] for final in finals) + late == len(flows)

    pipeline.wait_for(accounted_for, "every flow in a window")
    finals = pipeline.finals("timed")
    assert all(began - 1 <= exact.window_start(final) / 1000 <= ended for final in finals)
    hitters = [hitter for final in finals for hitter in final["heavy_hitters"]]
    assert {hitter["key"] for hitter in hitters} == {"NETFLOW_V5", "NETFLOW_V9"}
    assert {pair["key"] for hitter in hitters for pair in hitter["correlated"]} == {"TCP", "UDP"}
