"""Made-up messages in the shape of each producer, with what its example should count of them.

Each function takes a `Draw` and a time. They include the odd records that such topics hold.
"""

import gzip
import json
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from .examples import Count, Draw, Sent

# How chh joins the parts of `a + b`.
JOINER = "|"


def _json(*records: Any) -> bytes:
    return "\n".join(json.dumps(record, separators=(",", ":")) for record in records).encode()


def _moment(time_ms: int) -> datetime:
    return datetime.fromtimestamp(0, UTC) + timedelta(milliseconds=time_ms)


def iso(time_ms: int) -> str:
    return _moment(time_ms).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _enveloped(draw: Draw, payload: dict[str, Any]) -> bytes:
    """As Kafka Connect writes it, with schemas.enable or without."""
    fields = [{"type": "string", "optional": True, "field": name} for name in payload]
    schema = {"type": "struct", "fields": fields, "optional": False}
    return _json({"schema": schema, "payload": payload} if draw.chance(0.5) else payload)


def generated_flows(draw: Draw, time_ms: int) -> Sent:
    target, source = f"203.0.113.{draw.skewed()}", f"198.51.100.{draw.skewed()}"
    size = draw.randrange(40, 1500)
    flow = {"time_ns": time_ms * 10**6, "src_addr": source, "dst_addr": target, "bytes": size}
    return Sent(_json(flow), [Count("targets", target, source, size)])


def goflow2(draw: Draw, time_ms: int) -> Sent:
    network, host = draw.skewed(), draw.skewed()
    if draw.chance(0.3):
        target, prefix = f"2001:db8:{network:x}:7::{host:x}", f"2001:db8:{network:x}::/48"
    else:
        target, prefix = f"10.0.{network}.{host}", f"10.0.{network}.0/24"
    source = "" if draw.chance(0.02) else f"198.51.100.{draw.skewed()}"
    protocol, port = draw.choice(["TCP", "UDP"]), draw.choice([0, 53, 123, draw.randrange(65536)])
    rate, packets, size = draw.choice([0, 1, 8]), draw.randrange(1, 9), draw.randrange(40, 1500)
    flow = {
        "type": "IPFIX",
        "time_received_ns": time_ms * 10**6 + 999_999,
        "sampling_rate": rate,
        "sampler_address": "192.0.2.1",
        "bytes": size,
        "packets": packets,
        "src_addr": source,
        "dst_addr": target,
        "proto": protocol,
        "src_port": port,
        "dst_port": 443,
        "as_path": [],
    }
    counts = [Count("targets", target, source, size * (rate or 1))]
    if protocol == "UDP":
        counts.append(Count("networks", prefix, port, packets * (rate or 1)))
    return Sent(_json(flow), counts)


def pmacct(draw: Draw, time_ms: int) -> Sent:
    if draw.chance(0.02):
        # kafka_markers. They have no time, and no query counts them.
        return Sent(_json({"event_type": "purge_init", "writer_id": "default_kafka/71"}))
    minute = time_ms - time_ms % 60_000
    local = _moment(minute).astimezone(ZoneInfo("Europe/Prague")).strftime("%Y-%m-%d %H:%M:%S")
    # By default, with timestamps_since_epoch, and with timestamps_rfc9557.
    stamp = draw.choice([local, local, f"{minute // 1000}.000000", _moment(minute).isoformat()])
    records, counts = [], []
    # With kafka_multi_values, several to a message.
    for _ in range(draw.choice([1, 1, 5])):
        target, source = f"203.0.113.{draw.skewed()}", f"198.51.100.{draw.skewed()}"
        size = draw.randrange(40, 10**10)
        records.append(
            {
                "event_type": "purge",
                "ip_src": source,
                "ip_dst": target,
                "ip_proto": "tcp",
                "stamp_inserted": stamp,
                "packets": size // 700 + 1,
                "bytes": size,
                "writer_id": "default_kafka/71",
            }
        )
        counts.append(Count("targets", target, source, size, minute))
    return Sent(_json(*records), counts)


def zeek(draw: Draw, time_ms: int) -> Sent:
    origin, port = f"10.1.0.{draw.skewed()}", 20 + draw.skewed()
    log = draw.choice(["conn", "conn", "conn", "dns"])
    state = draw.choice(["S0", "REJ", "SF", "RSTOS0"])
    record = {
        "ts": time_ms / 1000 - draw.randrange(3600),
        "uid": f"C{draw.getrandbits(64):x}",
        "id.orig_h": origin,
        "id.orig_p": draw.randrange(1024, 65536),
        "id.resp_h": "192.0.2.9",
        "id.resp_p": port,
        **({"conn_state": state} if log == "conn" else {"query": "a.example", "TTLs": [60.0]}),
    }
    failed = log == "conn" and state in ("S0", "REJ")
    value = _json({log: record} if draw.chance(0.5) else record)
    return Sent(value, [Count("scanners", origin, port)] if failed else [])


def hubble(draw: Draw, time_ms: int) -> Sent:
    time = iso(time_ms).replace("Z", "654321Z")
    line: dict[str, Any] = {"node_name": "node-1", "time": time}
    if draw.chance(0.03):
        lost = {"source": "HUBBLE_RING_BUFFER", "num_events_lost": 3}
        return Sent(_json({"lost_events": lost, **line}))
    namespace, pod = draw.choice(["shop", "billing"]), f"web-{draw.skewed()}"
    protocol, port = draw.choice(["TCP", "TCP", "UDP", "ICMPv4"]), 50 + draw.skewed()
    ports = {"source_port": draw.randrange(1024, 65536), "destination_port": port}
    verdict = draw.choice(["DROPPED", "FORWARDED"])
    # Traffic from outside the cluster has no pod.
    outside = draw.chance(0.1)
    source = {"identity": 2} if outside else {"namespace": namespace, "pod_name": pod}
    flow = {
        "time": time,
        "verdict": verdict,
        "IP": {"source": "10.2.0.5", "destination": "10.2.0.6", "ipVersion": "IPv4"},
        "l4": {protocol: {"type": 8} if protocol == "ICMPv4" else ports},
        "source": {**source, "labels": ["k8s:app=web"]},
        "destination": {"namespace": "data", "pod_name": "db-0"},
        "Type": "L3_L4",
    }
    count = Count("drops", namespace + JOINER + pod, None if protocol == "ICMPv4" else port)
    dropped = verdict == "DROPPED" and not outside
    return Sent(_json({"flow": flow, **line}), [count] if dropped else [])


def vpc_flow_logs(draw: Draw, time_ms: int) -> Sent:
    end = time_ms // 1000
    lines, counts = [], []
    if draw.chance(0.02):
        lines.append(
            "version account-id interface-id srcaddr dstaddr srcport dstport protocol packets"
            " bytes start end action log-status"
        )
    for _ in range(draw.choice([1, 4])):
        start = f"2 000000000000 eni-{draw.getrandbits(32):08x}"
        if draw.chance(0.2):
            lines.append(f"{start} - - - - - - - {end - 60} {end} - NODATA")
            continue
        source, target = f"172.31.0.{draw.skewed()}", f"172.31.1.{draw.skewed()}"
        port, size = draw.choice([22, 443]), draw.randrange(40, 10**6)
        action = draw.choice(["ACCEPT", "ACCEPT", "REJECT"])
        flow = f"{source} {target} {draw.randrange(1024, 65536)} {port} 6 9 {size}"
        lines.append(f"{start} {flow} {end - 60} {end} {action} OK")
        if action == "ACCEPT":
            counts.append(Count("talkers", source, f"{target}{JOINER}{port}", size, end * 1000))
    return Sent("\n".join(lines).encode(), counts)


def snowplow(draw: Draw, time_ms: int) -> Sent:
    event = draw.choice(["page_view", "page_view", "page_ping", "unstruct"])
    path = f"/article/{draw.skewed()}"
    referrer = "" if draw.chance(0.3) else f"site-{draw.skewed()}.example"
    time = iso(time_ms).replace("T", " ").removesuffix("Z")
    columns = [""] * 131
    columns[0:6] = ["shop", "web", time, time.removesuffix(".000"), "1999-01-01 00:00:00", event]
    # Nothing is quoted, so a lone quotation mark is just a character.
    columns[30] = draw.choice(["Home", '"Best of', '27" screens, compared'])
    columns[35], columns[39] = path, referrer
    columns[52] = json.dumps({"schema": "iglu:example/page/jsonschema/1-0-0", "data": [{"n": 1}]})
    counts = [Count("pages", path, referrer)] if event == "page_view" else []
    return Sent("\t".join(columns).encode(), counts)


def segment(draw: Draw, time_ms: int) -> Sent:
    kind = draw.choice(["page", "page", "track", "track", "identify"])
    path, site = f"/item/{draw.skewed()}", f"site-{draw.skewed()}.example"
    referrer = draw.choice([f"https://{site}/", f"http://{site}:8080/find?q=a/b", ""])
    user = f"user-{draw.skewed()}" if draw.chance(0.6) else None
    visitor, name = f"anonymous-{draw.skewed()}", f"Café action {draw.skewed()}"
    tail = draw.choice(["", "?utm_source=mail", "#reviews"])
    event = {
        "type": kind,
        "anonymousId": visitor,
        "userId": user,
        "timestamp": iso(time_ms - draw.randrange(10**8)),
        "receivedAt": iso(time_ms),
        "context": {"page": {"url": f"https://shop.example{path}{tail}", "referrer": referrer}},
        **({"event": name, "properties": {"type": "page"}} if kind == "track" else {}),
    }
    counts = {
        "page": [Count("pages", path, site if referrer else None)],
        "track": [Count("events", name, user or visitor)],
    }
    return Sent(_json(event), counts.get(kind, []))


def wikimedia(draw: Draw, time_ms: int) -> Sent:
    second = time_ms - time_ms % 1000
    kind = draw.choice(["edit", "edit", "new", "log", "categorize"])
    wiki, user = f"wiki{draw.skewed()}", f"Редактор {draw.skewed()}"
    canary = draw.chance(0.1)
    change = {
        "$schema": "/mediawiki/recentchange/1.0.0",
        "meta": {
            "dt": iso(second).replace(".000", ""),
            "domain": "canary" if canary else f"{wiki}.example",
            "stream": "mediawiki.recentchange",
        },
        "id": None if kind == "log" else draw.getrandbits(31),
        "type": kind,
        "log_params": draw.choice([[], {"user": "someone else"}, "text"]),
        "timestamp": second // 1000,
        "user": user,
        "bot": draw.chance(0.3),
        "wiki": wiki,
    }
    counted = kind in ("edit", "new") and not canary
    # Escaped or not, it is the same editor.
    value = json.dumps(change, ensure_ascii=draw.chance(0.5)).encode()
    return Sent(value, [Count("editors", wiki, user, 1, second)] if counted else [])


def kafka_connect(draw: Draw, time_ms: int) -> Sent:
    address, size = f"233.168.257.{draw.skewed()}", draw.randrange(200, 15000)
    request = f"GET /site/{draw.skewed()}.html HTTP/1.1"
    click = {"ip": address, "userid": -1, "_time": 11, "request": request, "bytes": str(size)}
    return Sent(_enveloped(draw, click), [Count("clients", address, request, size)])


def debezium(draw: Draw, time_ms: int) -> Sent:
    if draw.chance(0.05):
        # The tombstone that follows a delete.
        return Sent(None, invalid=1)
    operation = draw.choice("cccudr")
    product, customer, quantity = draw.skewed(), draw.skewed(), draw.randrange(1, 20)
    row = {"product_id": product, "customer_id": customer, "quantity": quantity}
    change = {
        "before": {**row, "quantity": 1} if operation in "ud" else None,
        "after": None if operation == "d" else row,
        "source": {"connector": "postgresql", "ts_ms": time_ms, "table": "orders"},
        "op": operation,
        "ts_ms": time_ms + 3_000_000,
        "transaction": None,
    }
    counts = [Count("products", product, customer, quantity)] if operation == "c" else []
    return Sent(_enveloped(draw, change), counts)


def nginx(draw: Draw, time_ms: int) -> Sent:
    lines, counts = [], []
    for _ in range(draw.randrange(1, 4)):
        client, page = f"198.51.100.{draw.skewed()}", f"/p/{draw.skewed()}"
        status, stamp = draw.choice([200, 200, 404]), f"{_moment(time_ms):%d/%b/%Y:%H:%M:%S %z}"
        request = f"GET {page}?ref={draw.skewed()} HTTP/1.1"
        lines.append(f'{client} - - [{stamp}] "{request}" {status} 512 "-" "A \\x22B\\x22"')
        counts.append(Count("pages", page, client))
        if status == 404:
            counts.append(Count("failures", client, page))
    return Sent("\n".join(lines).encode(), counts)


def fluent_bit(draw: Draw, time_ms: int) -> Sent:
    space, pod, text = (f"{kind}-{draw.skewed()}" for kind in ("space", "pod", "text"))
    level = draw.choice(["info", "ERROR", None])
    line = {"level": level, "msg": text}
    merged = line if draw.chance(0.5) else {"log": json.dumps(line) + "\n"}
    record = {
        "@timestamp": time_ms // 1000 + 0.5,
        **(merged if level else {"log": "plain text\n"}),
        "kubernetes": {"namespace_name": space, "pod_name": pod, "container_name": "api"},
    }
    errors = [Count("errors", text, "api")] if level == "ERROR" else []
    return Sent(_json(record), [Count("noisy", space, pod), *errors])


def otel_logs(draw: Draw, time_ms: int) -> Sent:
    def attributes(pairs: dict[str, str]) -> list[Any]:
        listed = [{"key": key, "value": {"stringValue": value}} for key, value in pairs.items()]
        return draw.sample(listed, len(listed))

    resources, counts = [], []
    for _ in range(2):
        service, records = f"service-{draw.skewed()}", []
        for _ in range(draw.randrange(1, 4)):
            severity, pairs = draw.choice(["INFO", "WARN"]), {"thread.name": "main"}
            counts.append(Count("services", service, severity))
            if draw.chance(0.7):
                page, client = f"/p/{draw.skewed()}", f"198.51.100.{draw.skewed()}"
                pairs |= {"url.path": page, "client.address": client}
                counts.append(Count("pages", page, client))
            clock = draw.choice(["timeUnixNano", "observedTimeUnixNano"])
            record = {clock: str(time_ms * 10**6), "severityText": severity}
            records.append({**record, "attributes": attributes(pairs)})
        resource = {"attributes": attributes({"service.name": service, "host.name": "h"})}
        resources.append({"resource": resource, "scopeLogs": [{"logRecords": records}]})
    return Sent(_json({"resourceLogs": resources}), counts)


def suricata(draw: Draw, time_ms: int) -> Sent:
    source, target = f"198.51.100.{draw.skewed()}", f"203.0.113.{draw.skewed()}"
    kind, signature = draw.choice(["alert", "flow", "dns"]), f"ET SCAN {draw.skewed()}"
    sent, received = draw.randrange(40, 1500), draw.randrange(1500)
    event = {
        "timestamp": f"{_moment(time_ms):%Y-%m-%dT%H:%M:%S.%f%z}",
        "event_type": kind,
        "src_ip": source,
        "dest_ip": target,
        "flow": {"bytes_toserver": sent, "bytes_toclient": received},
        **({"alert": {"signature": signature}} if kind == "alert" else {}),
    }
    counts = {
        "alert": [Count("alerts", signature, source)],
        "flow": [Count("talkers", target, source, sent + received)],
    }
    return Sent(_json(event), counts.get(kind, []))


def cloudtrail(draw: Draw, time_ms: int) -> Sent:
    records, counts = [], []
    for _ in range(draw.randrange(1, 6)):
        caller, call = f"caller-{draw.skewed()}", f"Get{draw.skewed()}"
        source = f"198.51.100.{draw.skewed()}"
        record = {
            "userIdentity": {draw.choice(["arn", "invokedBy"]): caller},
            "eventTime": f"{_moment(time_ms):%Y-%m-%dT%H:%M:%SZ}",
            "eventName": call,
            "sourceIPAddress": source,
        }
        counts.append(Count("callers", caller, call))
        if draw.chance(0.2):
            record["errorCode"] = "AccessDenied"
            counts.append(Count("failures", source, "AccessDenied"))
        records.append(record)
    file = _json({"Records": records})
    return Sent(gzip.compress(file) if draw.chance(0.5) else file, counts)


BY_EXAMPLE = {
    "cloudtrail": cloudtrail,
    "debezium": debezium,
    "fluent-bit": fluent_bit,
    "generated-flows": generated_flows,
    "goflow2": goflow2,
    "hubble": hubble,
    "kafka-connect": kafka_connect,
    "nginx": nginx,
    "otel-logs": otel_logs,
    "pmacct": pmacct,
    "segment": segment,
    "snowplow": snowplow,
    "suricata": suricata,
    "vpc-flow-logs": vpc_flow_logs,
    "wikimedia": wikimedia,
    "zeek": zeek,
}
