"""Tables and MaxMind-format databases. Another program than chh writes the databases."""

import ipaddress
import json
import random
from collections import Counter

import pytest
from harness.chart import Release
from harness.install import install, values_for
from mmdb_writer import MMDBWriter
from netaddr import IPSet

CUSTOMERS = {"10.0.0.0/8": "carrier", "10.1.0.0/16": "Acme, Inc.", "2001:db8::/32": "six"}
ORIGINS = {
    "100.0.0.0/9": (64500, "CZ"),
    "100.128.0.0/10": (4200000001, "AS"),
    "2a00::/16": (1, "DE"),
}
LAYOUTS = {
    "MaxMind": lambda asn, code: {"autonomous_system_number": asn, "country": {"iso_code": code}},
    "IPinfo": lambda asn, code: {"asn": f"AS{asn}", "country_code": code, "country": "Its name"},
}


def write_database(path, record):
    writer = MMDBWriter(ip_version=6, ipv4_compatible=True, database_type="Made-up")
    for network, origin in ORIGINS.items():
        writer.insert_network(IPSet([network]), record(*origin))
    writer.to_db_file(str(path))
    return path


def smallest_holding(table, address):
    networks = map(ipaddress.ip_network, table)
    holding = [network for network in networks if ipaddress.ip_address(address) in network]
    return table[str(max(holding, key=lambda network: network.prefixlen))] if holding else None


def pairs(report):
    hitters = report["heavy_hitters"]
    return {(h["key"], pair["key"]): pair["count"] for h in hitters for pair in h["correlated"]}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_scan_counts_by_customer_and_origin(pipeline, tmp_path, layout):
    rng = random.Random(2)
    targets = ["10.1.2.3", "10.2.0.1", "2001:db8::7", "192.0.2.1"]
    sources = ["100.1.1.1", "100.130.0.1", "100.200.0.1", "2a00::5", "100.9.9.9"]
    flows = [{"dst": rng.choice(targets), "src": rng.choice(sources)} for _ in range(3000)]
    (tmp_path / "flows.jsonl").write_text("".join(json.dumps(flow) + "\n" for flow in flows))
    rows = "".join(f'{network},"{name}"\n' for network, name in CUSTOMERS.items())
    (tmp_path / "customers.csv").write_text(f"network,customer\n{rows}")
    (tmp_path / "trusted.csv").write_text("100.9.0.0/16\n")
    database = write_database(tmp_path / "origins.mmdb", LAYOUTS[layout])
    query = {
        "primary": "lookup(customers, dst) ?? 'nobody'",
        "secondary": "asn(src) + country(src)",
        "filter": "src not in table(trusted)",
    }
    pipeline.configure(
        tables={"customers": {"file": tmp_path / "customers.csv"}},
        geo={"asn": database, "country": database},
        queries={"targets": query},
    )
    expected = Counter(
        (smallest_holding(CUSTOMERS, flow["dst"]) or "nobody", "{}|{}".format(*origin))
        for flow in flows
        if (origin := smallest_holding(ORIGINS, flow["src"])) and flow["src"] != "100.9.9.9"
    )
    for flags in [], ["--exact"]:
        flags += ["--table", f"trusted={tmp_path}/trusted.csv", "--json"]
        done = pipeline.command("scan", f"{tmp_path}/flows.jsonl", *flags)
        assert done.returncode == 0, done.stderr
        assert pairs(json.loads(done.stdout)) == expected


def test_a_table_or_database_that_does_not_fit_is_named(pipeline, tmp_path):
    cities = write_database(tmp_path / "cities.mmdb", lambda _, code: {"city": code})
    (tmp_path / "cut.mmdb").write_bytes(cities.read_bytes()[:200])
    for primary, tables, words in [
        ("lookup(customers, dst)", {}, "tables.customers.file"),
        ("asn(dst)", {}, "geo.asn"),
        ("asn(dst)", {"geo": {"asn": cities}}, "has no numbers of autonomous systems"),
        ("country(dst)", {"geo": {"country": tmp_path / "cut.mmdb"}}, "no whole"),
        ("dst", {"tables": {"t": {"file": tmp_path / "absent.csv"}}}, "absent.csv"),
    ]:
        query = {"targets": {"primary": primary}}
        done = pipeline.command("check", "--offline", queries=query, **tables)
        assert done.returncode == 2 and words in done.stderr, done.stderr

    (tmp_path / "t.csv").write_text("shop-1,a\n")
    records = '{"dst": "Shop-1", "src_addr": "s"}\n' * 9 + '{"dst": "shop-1", "src_addr": "s"}\n'
    done = pipeline.command(
        *["scan", "-", "--json", "--table", f"t={tmp_path}/t.csv"],
        stdin=records,
        queries={"targets": {"primary": "lookup(t, dst)"}},
    )
    assert "Shop-1" in " ".join(json.loads(done.stdout)["warnings"])


def test_a_pod_follows_its_table_and_outlives_a_broken_one(pipeline):
    values = values_for(
        pipeline, replicaCount=1, lookups={"tables": {"Owners": "10.0.0.0/8,old\n"}}
    )
    values["config"]["queries"] = {
        "targets": {"primary": "lookup(Owners, dst)", "secondary": "dst"}
    }
    pipeline.create_input()
    [pod] = install(pipeline, Release(values))
    [table] = pod.log_path.parent.rglob("Owners.csv")

    def counts_after(records):
        pipeline.send([{"dst": "10.0.0.1"}] * records)
        return {hitter["key"]: hitter["count"] for hitter in pipeline.catch_up()["heavy_hitters"]}

    assert counts_after(10) == {"old": 10}
    table.write_text("10.0.0.0/88,broken\n")
    pod.wait_for_log("the old contents stay in use")
    assert counts_after(10) == {"old": 20}
    pipeline.wait_for(lambda: pod.metric("chh_lookup_stale") == 1, "the gauge to rise")
    table.write_text("10.0.0.0/8,new\n")
    pod.wait_for_log("the new file is in use")
    assert counts_after(10) == {"old": 20, "new": 10}
    pipeline.wait_for(lambda: pod.metric("chh_lookup_stale") == 0, "the gauge to fall")
