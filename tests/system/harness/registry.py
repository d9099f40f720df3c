"""The routes of a Schema Registry that serialisers and readers use, on loopback.

Confluent's server can't be installed from a package registry. Its Python client registers the
schemas here, so ids, references and framing are the real client's.
"""

import base64
import json
import ssl
import threading
import uuid
from collections import Counter
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit

from .server import Exchange, MockServer

Body = dict[str, Any]


class Registry(MockServer):
    def __init__(self, authorization: str | None = None, tls: ssl.SSLContext | None = None) -> None:
        # The Authorization header that every request must have.
        self.authorization = authorization
        # An HTTP status to give every request; 0 hangs up without an answer.
        self.outage: int | None = None
        # Apicurio 2.3 and older Confluent registries don't have the route for GUIDs.
        self.has_guids = True
        # By a serialized descriptor, its .proto text. The real server prints that itself.
        self.proto_sources: dict[bytes, str] = {}
        # How often each path has been read with success.
        self.reads: Counter[str] = Counter()
        self._entries: list[Body] = []
        self._lock = threading.Lock()
        super().__init__(tls)

    def handle(self, exchange: Exchange) -> None:
        posted = json.loads(exchange.body() or "null")
        with self._lock:
            status, body = self._answer(exchange.path, exchange.headers["Authorization"], posted)
        if status:
            content_type = "application/vnd.schemaregistry.v1+json"
            exchange.reply(status, json.dumps(body).encode(), content_type)

    def _answer(self, url: str, authorization: str | None, posted: Body | None) -> tuple[int, Body]:
        if self.outage is not None:
            return self.outage, {"error_code": self.outage, "message": "Not now"}
        if self.authorization and authorization != self.authorization:
            return 401, {"error_code": 401, "message": "Unauthorized"}
        parts = urlsplit(url)
        hidden: tuple[str, ...] = ()
        wanted: Body
        match [unquote(part) for part in parts.path.split("/")[1:]], posted:
            case ["subjects", subject, "versions"], dict(schema):
                self._register(subject, schema)
                wanted = {"subject": subject, "schema": schema["schema"]}
            case ["subjects", subject], dict(schema):
                wanted = {"subject": subject, "schema": schema["schema"]}
            case ["subjects", subject, "versions", version], None:
                wanted = {"subject": subject, "version": int(version)}
            case ["schemas", "ids", number], None:
                wanted, hidden = {"id": int(number)}, ("id", "subject", "version")
            case ["schemas", "guids", guid], None if self.has_guids:
                wanted, hidden = {"guid": guid}, ("id", "subject", "version")
            case _:
                return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
        for entry in reversed(self._entries):
            if wanted.items() <= entry.items():
                body = {key: value for key, value in entry.items() if key not in hidden}
                if posted is None:
                    self.reads[parts.path] += 1
                    serialized = parse_qs(parts.query).get("format") == ["serialized"]
                    if entry.get("schemaType") == "PROTOBUF" and not serialized:
                        body["schema"] = self.proto_sources[base64.b64decode(entry["schema"])]
                return 200, body
        return 404, {"error_code": 40403, "message": "Schema not found"}

    def _register(self, subject: str, schema: Body) -> None:
        entry = {key: schema[key] for key in ("schema", "references") if schema.get(key)}
        # The server leaves out the type of Avro schemas.
        if schema.get("schemaType", "AVRO") != "AVRO":
            entry["schemaType"] = schema["schemaType"]
        versions = [known for known in self._entries if known["subject"] == subject]
        if not any(entry.items() <= known.items() for known in versions):
            number = 300 + len(self._entries)
            guid = str(uuid.uuid5(uuid.NAMESPACE_OID, str(number)))
            names = {"subject": subject, "version": len(versions) + 1, "id": number, "guid": guid}
            self._entries.append(entry | names)
