"""Prints an alert for each key that is heavy in a window and was not in the one before.

Needs the package confluent-kafka.

    python3 examples/alert.py localhost:9092 chh-reports my-alerts
"""

import contextlib
import json
import sys
from typing import Any

from confluent_kafka import Consumer, KafkaException


def alert(report: dict[str, Any]) -> None:
    # Interim reports would repeat the alert until the window closes.
    if not report["final"]:
        return
    # Each part of a large report can be read alone, but may go on with the last key of another.
    for hitter in report["heavy_hitters"]:
        if hitter.get("trend", {}).get("new") and not hitter.get("continued"):
            # Keys come from the data, and json.dumps escapes their control characters.
            key, share = json.dumps(hitter["key"]), hitter["share"]
            where = f"{report['query']} {report['window']['start']}"
            print(f"ALERT {where}: {key} is new, with {share:.1%}", flush=True)


def main(brokers: str, topic: str, group: str) -> None:
    settings = {
        "bootstrap.servers": brokers,
        "group.id": group,
        "auto.offset.reset": "earliest",
        # Otherwise the reports of aborted transactions would alert too.
        "isolation.level": "read_committed",
        "enable.auto.offset.store": False,
    }
    with contextlib.closing(Consumer(settings)) as consumer:
        consumer.subscribe([topic])
        while True:
            if (message := consumer.poll(1)) is None:
                continue
            try:
                if message.error():
                    raise KafkaException(message.error())
                alert(json.loads(message.value() or b""))
                consumer.store_offsets(message)
            except KafkaException as error:
                print(error, file=sys.stderr)  # the client reconnects by itself
            except (ValueError, KeyError, TypeError) as error:
                print(f"not a chh report: {error!r}", file=sys.stderr)


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit("usage: alert.py BROKERS REPORT_TOPIC GROUP")
    with contextlib.suppress(KeyboardInterrupt):
        main(*sys.argv[1:])
