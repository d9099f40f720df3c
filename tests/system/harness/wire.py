"""Kafka's requests by hand, where the client library won't do."""

import socket
import struct
import time


def _crc32c(data: bytes) -> int:
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x82F63B78 if crc & 1 else 0)
    return crc ^ 0xFFFFFFFF


def _sized(data: bytes) -> bytes:
    """Behind its length as a zigzag varint."""
    prefix, rest = b"", len(data) * 2
    while rest > 127:
        prefix, rest = prefix + bytes([rest & 127 | 128]), rest >> 7
    return prefix + bytes([rest]) + data


def produce_with_header_name(broker: str, topic: str, name: bytes, value: bytes) -> bool:
    """Writes to partition 0 a record with one header of any name. Tells if the broker took it."""
    record = b"\0\0\0" + _sized(b"key") + _sized(value) + b"\2" + _sized(name) + _sized(b"x")
    now_ms = int(time.time() * 1000)
    checked = struct.pack(">hiqqqhii", 0, 0, now_ms, now_ms, -1, -1, -1, 1) + _sized(record)
    batch = struct.pack(">qiibI", 0, len(checked) + 9, -1, 2, _crc32c(checked)) + checked
    request = struct.pack(">hhihhhiih", 0, 3, 1, -1, -1, -1, 30_000, 1, len(topic))
    request += topic.encode() + struct.pack(">iii", 1, 0, len(batch)) + batch
    return _ask(broker, request)[len(topic) + 18 :][:2] == b"\0\0"


def offset_metadata(broker: str, group: str, topic: str, partition: int) -> str:
    """The Python client reads beyond the end of this text."""
    request = struct.pack(">hhihh", 9, 1, 1, -1, len(group)) + group.encode()
    request += struct.pack(">ih", 1, len(topic)) + topic.encode() + struct.pack(">ii", 1, partition)
    return _ask(broker, request)[len(topic) + 28 : -2].decode()


def _ask(broker: str, request: bytes) -> bytes:
    host, port = broker.split(":")
    with socket.create_connection((host, int(port))) as connection:
        connection.sendall(struct.pack(">i", len(request)) + request)
        response = connection.makefile("rb")
        return response.read(int.from_bytes(response.read(4)))
