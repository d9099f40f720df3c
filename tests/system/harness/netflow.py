"""A router's export packets: NetFlow v5 for IPv4, and v9 for IPv6."""

import ipaddress
import socket
import struct
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .client import Kafka
from .process import wait_for

TCP, UDP = 6, 17
# Field types and lengths of the v9 template, in the order of `Flow`.
_TEMPLATE = [(27, 16), (28, 16), (7, 2), (11, 2), (4, 1), (2, 4), (1, 4)]
_TEMPLATE_ID = 256
_FLOWS_PER_PACKET = 25


class Flow(NamedTuple):
    source: str
    target: str
    source_port: int
    target_port: int
    protocol: int
    packets: int
    octets: int
    # 0 where the router doesn't say. Only v5 packets carry it here.
    sampling_rate: int = 0


def _packed(address: str) -> bytes:
    return ipaddress.ip_address(address).packed


def _v5(flows: Sequence[Flow], sequence: int) -> bytes:
    rate = flows[0].sampling_rate
    header = struct.pack(">HHIIIIxxH", 5, len(flows), 0, int(time.time()), 0, sequence, rate)
    return header + b"".join(
        _packed(flow.source)
        + _packed(flow.target)
        + struct.pack(">8xII8x", flow.packets, flow.octets)
        + struct.pack(">HHxxB9x", flow.source_port, flow.target_port, flow.protocol)
        for flow in flows
    )


def _v9(flows: Sequence[Flow], sequence: int) -> bytes:
    def flow_set(identifier: int, body: bytes) -> bytes:
        body += bytes(-len(body) % 4)
        return struct.pack(">HH", identifier, len(body) + 4) + body

    fields = [(_TEMPLATE_ID, len(_TEMPLATE)), *_TEMPLATE]
    template = b"".join(struct.pack(">HH", *field) for field in fields)
    records = b"".join(
        _packed(flow.source) + _packed(flow.target) + struct.pack(">HHBII", *flow[2:7])
        for flow in flows
    )
    header = struct.pack(">HHIIII", 9, len(flows) + 1, 0, int(time.time()), sequence, 1)
    return header + flow_set(0, template) + flow_set(_TEMPLATE_ID, records)


def _packets(flows: Sequence[Flow]) -> Iterator[tuple[int, bytes]]:
    kinds: dict[tuple[bool, int], list[Flow]] = {}
    for flow in flows:
        kinds.setdefault((":" in flow.target, flow.sampling_rate), []).append(flow)
    for (is_ipv6, _), alike in kinds.items():
        for start in range(0, len(alike), _FLOWS_PER_PACKET):
            batch = alike[start : start + _FLOWS_PER_PACKET]
            yield len(batch), (_v9 if is_ipv6 else _v5)(batch, start)


def wait_for_collector(address: str) -> None:
    """Until a UDP socket is bound there; a datagram sent earlier would be lost."""
    bound = f" 0100007F:{int(address.split(':')[1]):04X} "

    def listening() -> bool:
        with open("/proc/net/udp") as sockets:
            return bound in sockets.read()

    wait_for(listening, f"a collector at {address}")


def export(flows: Sequence[Flow], collector: str, kafka: Kafka, topic: str) -> None:
    """Sends the flows, and waits until the collector has written them to the empty `topic`."""
    wait_for_collector(collector)
    host, port = collector.split(":")
    sent = 0

    def wait_until_written() -> None:
        wait_for(lambda: sum(kafka.end_offsets(topic)) == sent, f"{sent} flows in {topic}")

    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as router:
        for number, (count, packet) in enumerate(_packets(flows), 1):
            router.sendto(packet, (host, int(port)))
            sent += count
            # UDP drops what the socket's buffer can't hold.
            if number % 40 == 0:
                wait_until_written()
    wait_until_written()
