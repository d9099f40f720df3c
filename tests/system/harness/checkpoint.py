"""Reads the state topic by docs/checkpoint-format.md, with other libraries than chh uses."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import msgpack
import xxhash


class Blob(NamedTuple):
    checksum: int
    document: Any


def join_blobs(records: Mapping[str, bytes]) -> dict[str, Blob]:
    """By name, from the records that compaction would leave. No chunk may be left over."""
    documents = (
        item for item in records.items() if not item[0].startswith(("receipt/", "notified/"))
    )
    chunks = {key: msgpack.unpackb(value) for key, value in documents}
    blobs = {}
    for name in [key for key in chunks if "#" not in key]:
        version, checksum, _, count, _ = chunks[name]
        whole = b""
        for index in range(count):
            *header, part = chunks.pop(f"{name}#{index}" if index else name)
            assert header == [version, checksum, index, count] and version in (1, 2), name
            whole += part
        assert xxhash.xxh3_64_intdigest(whole) == checksum, name
        blobs[name] = Blob(checksum, msgpack.unpackb(whole))
    assert not chunks, f"stray chunks: {list(chunks)}"
    return blobs


def _entries(table: Sequence[Any], keys: int) -> Iterator[tuple[tuple[str, ...], int, int]]:
    """The keys of each entry, with its lower and upper bound."""
    floor, width = table[0], keys + 2
    for at in range(1, len(table), width):
        *key, count, risen = table[at : at + width]
        yield tuple(key), count, count + floor - risen


class Sketch:
    """Its keys are (primary,) and (primary, secondary)."""

    def __init__(self, document: Sequence[Any]) -> None:
        version, shape, self.records, self.total, _, primaries, pairs, nested, _ = document
        assert version == 1
        self.algorithm = ("flat", "nested")[shape[0]]
        self._floors = {1: primaries[0], 2: pairs[0]}
        self._nested_floors: dict[str, int] = {}
        self.entries = {key: (low, high) for key, low, high in _entries(primaries, 1)}
        if self.algorithm == "nested":
            self._floors[2] = primaries[0]
            for (key, low, high), table in zip(_entries(primaries, 1), nested, strict=True):
                self._nested_floors[key[0]] = table[0] + high - low
                for secondary, pair_low, pair_high in _entries(table, 1):
                    self.entries[key + secondary] = pair_low, pair_high + high - low
        self.entries |= {key: (low, high) for key, low, high in _entries(pairs, 2)}

    def bounds(self, key: tuple[str, ...]) -> tuple[int, int]:
        absent = self._floors[len(key)]
        if len(key) == 2:
            absent = self._nested_floors.get(key[0], absent)
        return self.entries.get(key, (0, absent))


class Checkpoints:
    def __init__(self, records: Mapping[str, bytes]) -> None:
        self.blobs = join_blobs(records)

    def named(self, kind: str) -> dict[str, Any]:
        """The documents of one kind, by the rest of their names."""
        return {
            name.removeprefix(f"{kind}/"): blob.document
            for name, blob in self.blobs.items()
            if name.startswith(f"{kind}/")
        }

    def panes(self, source: str, query: Mapping[str, Any]) -> dict[int, list[Sketch]]:
        """In format 1: by start, the open and sealed sketches of a query in one head."""
        assert (
            query["id"]
            == f"{query['name']}.{xxhash.xxh3_64_hexdigest(query['definition'].encode())}"
        )
        prefix = f"{source}/{query['id']}/"
        panes: dict[int, list[Sketch]] = {}
        for pane in query["open"]:
            for layer, checksum in enumerate(pane["layers"]):
                blob = self.blobs[f"open/{prefix}{pane['start']}/{layer}"]
                assert blob.checksum == checksum
                panes.setdefault(pane["start"], []).append(Sketch(blob.document))
        stored = sum(name.startswith(prefix) for name in self.named("open"))
        assert stored == sum(map(len, panes.values())), "a layer is in no head"
        for name, document in self.named("sealed").items():
            if name.startswith(prefix):
                start, sequence = map(int, name.removeprefix(prefix).split("/"))
                assert sequence < self.named("head")[source]["sealed"]
                panes.setdefault(start, []).append(Sketch(document))
        return panes

    def panes_and_offsets(self) -> tuple[dict[tuple[str, int], list[Sketch]], dict[str, int]]:
        """In format 2: the sketches of the checkpoint and of all deltas, by query id and pane,
        and the offsets that they reach. Deltas must be given in the order of the log."""
        checkpoint = self.blobs["checkpoint"].document
        panes: dict[tuple[str, int], list[Sketch]] = {}
        digest = 0
        for name, document in self.named("pane").items():
            query, start, _ = name.split("/")
            panes.setdefault((query, int(start)), []).append(Sketch(document))
            checksum = self.blobs[f"pane/{name}"].checksum
            digest += xxhash.xxh3_64_intdigest(f"pane/{name}".encode(), seed=checksum)
        assert digest % 2**64 == checkpoint["digest"]
        partitions = checkpoint["group"]["partitions"].items()
        offsets = {name: stored["next_offset"] for name, stored in partitions}
        for name, manifest in self.named("delta").items():
            if name.endswith("/sketches"):
                continue
            for reading in manifest["ranges"]:
                assert reading["from"] == offsets[reading["partition"]]
                offsets[reading["partition"]] = reading["to"]
            sketches = self.blobs[f"delta/{name}/sketches"]
            assert sketches.checksum == manifest["sketches"]
            for query, start, document in sketches.document:
                pane = manifest["queries"][query]["id"], start
                panes.setdefault(pane, []).append(Sketch(document))
        return panes, offsets


def check_bounds(sketches: Iterable[Sketch], truth: Mapping[tuple[str, ...], int]) -> list[str]:
    """The sketches' bounds, added up, must hold for every key that they or the truth have."""
    sketches, weights = list(sketches), Counter(truth)
    faults = []
    for key in set(weights).union(*(sketch.entries for sketch in sketches)):
        low, high = map(sum, zip(*(sketch.bounds(key) for sketch in sketches), strict=True))
        if not low <= weights[key] <= high:
            faults.append(f"{key} weighs {weights[key]}, outside {low}..{high}")
    return faults
