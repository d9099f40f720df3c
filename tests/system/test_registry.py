"""The registry examples, fed by Confluent's own serialisers through Kafka."""

import base64
import json
import ssl
import struct
from datetime import datetime
from importlib.resources import files

import pytest
import trustme
from confluent_kafka.schema_registry import (
    Schema,
    SchemaReference,
    SchemaRegistryClient,
    header_schema_id_serializer,
    prefix_schema_id_serializer,
)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    load_pem_private_key,
)
from google.protobuf import (
    descriptor_pb2,
    descriptor_pool,
    json_format,
    message_factory,
    timestamp_pb2,
)
from grpc_tools import protoc
from harness.data import START_MS
from harness.examples import Count, Draw, Example, Sent
from harness.producers import iso
from harness.registry import Registry

FORMS = {"prefix": prefix_schema_id_serializer, "header": header_schema_id_serializer}


# In each format a view refers to a page, which is a schema of its own. Version 2 of both adds
# fields, and where the format allows it, puts them before the old ones.


def avro(client, _registry, _folder, version, conf):
    added = [{"name": "tags", "type": {"type": "array", "items": "string"}, "default": []}]
    added += [{"name": "extra", "type": {"type": "map", "values": "double"}, "default": {}}]
    added = added if version == 2 else []
    page = {"type": "record", "name": "shop.Page"}
    page["fields"] = [*added, {"name": "path", "type": "string"}]
    client.register_schema("shop/page", Schema(json.dumps(page), "AVRO"))
    view = {"type": "record", "name": "shop.View"}
    view["fields"] = [
        *added,
        {"name": "time", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "page", "type": "shop.Page"},
        {"name": "country", "type": ["null", "string"], "default": None},
    ]
    schema = Schema(json.dumps(view), "AVRO", [SchemaReference("shop.Page", "shop/page", version)])
    serializer = AvroSerializer(client, schema, conf=conf)

    def serialize(view, context):
        more = {"tags": ["a", "b"], "extra": {"scroll": 0.5}} if version == 2 else {}
        return serializer({**view, **more, "time": datetime.fromisoformat(view["time"])}, context)

    return serialize


def json_schema(client, _registry, _folder, version, conf):
    added = {"tags": {"type": "array"}} if version == 2 else {}
    page = {"type": "object", "properties": {**added, "path": {"type": "string"}}}
    client.register_schema("shop/page", Schema(json.dumps(page), "JSON"))
    view = {"title": "View", "properties": {**added, "page": {"$ref": "page.json"}}}
    schema = Schema(json.dumps(view), "JSON", [SchemaReference("page.json", "shop/page", version)])
    serializer = JSONSerializer(schema, client, conf=conf)
    return lambda view, context: serializer({**dict.fromkeys(added, ["a"]), **view}, context)


def protobuf(client, registry, folder, version, conf):
    added = "repeated string tags = 4; map<string, double> extra = 5;" if version == 2 else ""
    view = f"""message View {{
        {added} google.protobuf.Timestamp time = 1; Page page = 2; optional string country = 3;
    }}"""
    # The framing says which message of the file it is: first [0], and then [1, 0].
    name = "shop.View" if version == 1 else "shop.Events.View"
    messages = view if version == 1 else f"message Other {{}} message Events {{ {view} }}"
    start = 'syntax = "proto3"; package shop;'
    imports = 'import "google/protobuf/timestamp.proto"; import "shop/page.proto";'
    sources = {
        "shop/page.proto": f"{start} message Page {{ {added} string path = 1; }}",
        "shop/view.proto": f"{start} {imports} {messages}",
    }
    (folder / "shop").mkdir(exist_ok=True)
    for path, source in sources.items():
        (folder / path).write_text(source)
    compiled = folder / "descriptors"
    includes = [f"-I{folder}", f"-I{files('grpc_tools') / '_proto'}"]
    assert protoc.main(["protoc", *includes, f"-o{compiled}", *sources]) == 0
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(timestamp_pb2.DESCRIPTOR.serialized_pb)
    for file in descriptor_pb2.FileDescriptorSet.FromString(compiled.read_bytes()).file:
        pool.Add(file)
        registry.proto_sources[pool.FindFileByName(file.name).serialized_pb] = sources[file.name]
    message = message_factory.GetMessageClass(pool.FindMessageTypeByName(name))
    serializer = ProtobufSerializer(message, client, conf)
    more = {"tags": ["a", "b"], "extra": {"scroll": 0.5}} if version == 2 else {}
    return lambda view, context: serializer(json_format.ParseDict(view | more, message()), context)


SERIALISERS = {"avro": avro, "json": json_schema, "protobuf": protobuf}


def views(example, registry, version=1, form="prefix", login=None):
    """Makes page views with the serialiser that fits the example."""
    client = SchemaRegistryClient({"url": registry.url, **(login or {})})
    conf = {"schema.id.serializer": FORMS[form], "subject.name.strategy.type": "TOPIC"}
    kind = example.file.stem.removeprefix("registry-")
    serialize = SERIALISERS[kind](client, registry, example.pipeline.folder, version, conf)

    def make(draw, time_ms):
        path = f"/item/{draw.skewed()}"
        country = None if draw.chance(0.1) else f"country-{draw.skewed()}"
        context = SerializationContext(example.pipeline.topic, MessageField.VALUE, [])
        value = serialize(
            {"time": iso(time_ms), "page": {"path": path}, "country": country}, context
        )
        assert bool(context.headers) == (form == "header")
        return Sent(value, [Count("pages", path, country)], headers=context.headers)

    return make


def start(example, registry, **settings):
    settings = {"url": registry.url, **settings}
    return example.start({f"CHH_INPUT__REGISTRY__{k.upper()}": str(v) for k, v in settings.items()})


def wait_until_counted(example, replica, records):
    example.pipeline.wait_for(
        lambda: replica.metric("chh_records_total", outcome="counted") == records,
        f"{records} counted records",
    )


@pytest.fixture
def registry():
    with Registry() as registry:
        yield registry


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", SERIALISERS)
def test_schemas_with_references_evolve_under_a_running_service(pipeline, registry, kind, form):
    example = Example(pipeline, f"registry-{kind}")
    old = views(example, registry, 1, form)
    example.play(old, 400)
    registry.reads.clear()
    replica = example.start() if kind == "json" else start(example, registry)
    wait_until_counted(example, replica, 400)
    first_reads = registry.reads.copy()

    new = views(example, registry, 2, form)
    # A rollout: both versions are written for a while.
    example.play(lambda draw, time_ms: draw.choice([old, new])(draw, time_ms), 400, seed=2)
    example.verify(new)
    assert bool(first_reads) == (kind != "json")
    assert all(registry.reads[path] == 1 for path in first_reads), "schemas are cached"


@pytest.mark.parametrize(("kind", "status"), [("avro", 503), ("protobuf", 0), ("avro", 401)])
def test_an_outage_pauses_and_makes_no_record_invalid(pipeline, registry, kind, status):
    example = Example(pipeline, f"registry-{kind}")
    old, new = views(example, registry, 1), views(example, registry, 2)
    example.play(old, 200)
    replica = start(example, registry)
    wait_until_counted(example, replica, 200)

    registry.outage = status
    example.play(old, 200, seed=2)
    wait_until_counted(example, replica, 400)

    # The producers still reach the registry, and chh has yet to see their new schema.
    registry.outage = None
    new(Draw(), START_MS)
    registry.outage = status
    example.play(new, 200, seed=3)
    pipeline.wait_for(lambda: replica.metric("chh_registry_errors_total") >= 2, "a second try")
    assert replica.get("/healthz")[0] == 200
    assert replica.metric("chh_records_total") == 400
    assert registry.url.removeprefix("http://") in replica.log()
    # It can be stopped while it waits, and has not skipped what it waited for.
    replica.stop()
    replica = start(example, registry)
    pipeline.wait_for(lambda: replica.metric("chh_registry_errors_total"), "another try")
    registry.outage = None
    example.verify(new)


@pytest.mark.parametrize("has_guids", [True, False])
def test_an_id_that_the_registry_lacks_is_an_invalid_record(pipeline, registry, has_guids):
    registry.has_guids = has_guids
    example = Example(pipeline, "registry-avro")
    make = views(example, registry)
    like_a_guid = b"\1 a stray message, of 17 bytes or more"
    for value in struct.pack(">bi", 0, 999_999) + b"\2", b"not framed", b"\0\0", like_a_guid:
        example.send(START_MS, Sent(value, invalid=1))
    example.play(make, 300)
    start(example, registry)
    example.verify(make)


@pytest.mark.parametrize("login", ["password", "token", "certificate"])
def test_logging_in_over_tls(pipeline, tmp_path, login):
    secret = "s3cret:with/odd+signs"
    authority = trustme.CA()
    ca_file, secret_file = tmp_path / "ca.pem", tmp_path / "secret"
    authority.cert_pem.write_to_path(ca_file)
    secret_file.write_text(f"{secret}\n")
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(server)
    producer, header = {"ssl.ca.location": str(ca_file)}, None
    if login == "password":
        header = f"Basic {base64.b64encode(f'chh:{secret}'.encode()).decode()}"
        settings = {"username": "chh", "password_file": secret_file}
    elif login == "token":
        header, settings = f"Bearer {secret}", {"token": secret}
    else:
        server.verify_mode = ssl.CERT_REQUIRED
        authority.configure_trust(server)
        issued = authority.issue_cert("chh.example")
        settings = {"certificate_file": tmp_path / "chh.crt", "key_file": tmp_path / "chh.key"}
        issued.cert_chain_pems[0].write_to_path(settings["certificate_file"])
        key = load_pem_private_key(issued.private_key_pem.bytes(), None)
        pkcs8 = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        settings["key_file"].write_bytes(pkcs8)
        producer["ssl.certificate.location"] = str(settings["certificate_file"])
        producer["ssl.key.location"] = str(settings["key_file"])

    with Registry(tls=server) as registry:
        example = Example(pipeline, "registry-avro")
        make = views(example, registry, login=producer)
        example.play(make, 300)
        registry.authorization = header
        if login == "password":
            distrustful = start(example, registry, **settings)
            distrustful.wait_for_log("certificate")
            assert distrustful.metric("chh_records_total") == 0
            distrustful.stop()
        start(example, registry, ca_file=ca_file, **settings)
        example.verify(make)
    assert not any("s3cret" in replica.log() for replica in pipeline.replicas)
