mod mock;

use serde_json::{Value, json};

use super::*;
use crate::config::{RegistryCredentials, Secret};
use crate::decode::tests::{Probe, format};
use crate::decode::{self, FormatOptions};
use crate::schema_file::read_schema_file;
use mock::{HANG_UP, Identity, Mock};

/// Decodes as the consumer does.
struct Consumer {
    registry: Registry,
    probe: Probe,
    topic: &'static str,
}

impl Consumer {
    fn new(settings: &RegistrySettings, fields: &[&str]) -> Self {
        Self {
            registry: Registry::new(settings).unwrap(),
            probe: Probe::new(&format("avro"), fields),
            topic: "flows",
        }
    }

    fn read(&mut self, value: &[u8]) -> Result<String, String> {
        self.read_message(&decode::Message::of(value))
    }

    fn read_message(&mut self, message: &decode::Message) -> Result<String, String> {
        let need = match self.probe.try_message(message) {
            Ok(shown) => return Ok(shown.concat()),
            Err(need) => need,
        };
        let supplied = self
            .registry
            .supply(&mut self.probe.decoder, &need, self.topic);
        supplied.map_err(|error| error.to_string())?;
        Ok(self.probe.try_message(message).unwrap().concat())
    }
}

fn settings(mock: &Mock) -> RegistrySettings {
    RegistrySettings {
        urls: vec![mock.url.clone()],
        ..RegistrySettings::default()
    }
}

fn avro(name: &str, fields: Value) -> Value {
    json!({"schema": json!({"type": "record", "name": name, "fields": fields}).to_string()})
}

fn referring(mut document: Value, subjects: &[&str]) -> Value {
    let reference = |subject| json!({"name": subject, "subject": subject, "version": 1});
    document["references"] = subjects.iter().map(reference).collect();
    document
}

/// With a schema for [`RECORD`].
fn stocked(mock: Mock) -> Mock {
    mock.answer(
        "/schemas/ids/1",
        200,
        avro("R", json!([{"name": "a", "type": "int"}])),
    );
    mock
}

const RECORD: &[u8] = b"\0\0\0\0\x01\x0e";

#[test]
fn each_version_of_a_schema_is_fetched_once_for_all_decoders() {
    let mock = stocked(Mock::start());
    let fields =
        json!([{"name": "b", "type": "string"}, {"name": "c", "aliases": ["a"], "type": "long"}]);
    mock.answer("/schemas/ids/2", 200, avro("R", fields));
    mock.answer(
        "/schemas/ids/3",
        200,
        json!({"schemaType": "JSON", "schema": "{}"}),
    );
    let mut consumer = Consumer::new(&settings(&mock), &[]);
    for _ in 0..2 {
        consumer.probe = Probe::new(&format("avro"), &["a", "b"]);
        assert_eq!(consumer.read(RECORD).unwrap(), "7,-");
        assert_eq!(consumer.read(b"\0\0\0\0\x02\x02x\x10").unwrap(), "8,x");
        assert_eq!(consumer.read(b"\0\0\0\0\x03{\"a\": 9}").unwrap(), "9,-");
    }
    assert_eq!(
        consumer
            .probe
            .decoder
            .field_names(&decode::Message::of(RECORD)),
        ["a"]
    );
    assert_eq!(mock.requests().len(), 3);
}

#[test]
fn avro_references_may_share_references() {
    let mock = Mock::start();
    let one = |name, kind| avro(name, json!([{"name": "x", "type": kind}]));
    mock.answer("/subjects/leaf/versions/1", 200, one("n.Leaf", "int"));
    mock.answer(
        "/subjects/left/versions/1",
        200,
        referring(one("n.Left", "Leaf"), &["leaf"]),
    );
    mock.answer(
        "/subjects/right/versions/1",
        200,
        referring(one("Right", "n.Leaf"), &["leaf"]),
    );
    let root = avro(
        "R",
        json!([{"name": "l", "type": "n.Left"}, {"name": "r", "type": "Right"}]),
    );
    mock.answer("/schemas/ids/1", 200, referring(root, &["left", "right"]));
    let mut consumer = Consumer::new(&settings(&mock), &["l.x.x", "r.x.x"]);
    assert_eq!(consumer.read(b"\0\0\0\0\x01\x02\x04").unwrap(), "1,2");
    assert_eq!(mock.requests().len(), 4);
}

#[test]
fn protobuf_is_framed_by_prefix_or_by_header() {
    let page = "syntax = 'proto3'; package web; message Page { string path = 1; }";
    let page: FileDescriptorProto = protox::file::File::from_source("p", page).unwrap().into();
    let page = base64::prelude::BASE64_STANDARD.encode(page.encode_to_vec());
    let view = r#"syntax = "proto3"; import "web/page.proto"; import "confluent/meta.proto";
        message First { uint32 n = 1 [(confluent.field_meta) = {doc: "x"}]; google.type.Money m = 2; }
        message Second { message Inner { web.Page page = 1; } }"#;
    let protobuf = |text: &str| json!({"schemaType": "PROTOBUF", "schema": text});
    let mock = Mock::start();
    mock.answer(
        "/subjects/web%2Fpage.proto/versions/1",
        200,
        protobuf(&page),
    );
    for path in [
        "/schemas/ids/1",
        "/schemas/guids/30313233-3435-3637-3839-616263646566",
    ] {
        mock.answer(path, 200, referring(protobuf(view), &["web/page.proto"]));
    }
    let mut consumer = Consumer::new(&settings(&mock), &["n", "page.path"]);
    for id in [&b"\0\0\0\0\x01"[..], b"\x010123456789abcdef"] {
        for (indexes, body, expected) in [
            (&b"\0"[..], &b"\x08\x07"[..], "7,-"),
            (b"\0", b"", "0,-"),
            (b"\x04\x02\x00", b"\x0a\x03\x0a\x01/", "-,/"),
        ] {
            assert_eq!(
                consumer.read(&[id, indexes, body].concat()).unwrap(),
                expected
            );
            let headers = vec![(b"__value_schema_id".to_vec(), [id, indexes].concat())];
            let message = decode::Message {
                headers: &headers,
                ..decode::Message::of(body)
            };
            assert_eq!(consumer.read_message(&message).unwrap(), expected);
        }
    }
}

#[test]
fn an_outage_never_makes_a_record_invalid() {
    let mut mock = Mock::start();
    let mut consumer = Consumer::new(&settings(&mock), &["a"]);
    let lacks_reference = referring(avro("R", json!([])), &["gone"]).to_string();
    for (status, body, hint) in [
        (HANG_UP, "", "/schemas/ids/1"),
        (
            500,
            r#"{"error_code": 50001, "message": "Store\nerror"}"#,
            r"Store\nerror",
        ),
        (503, "", "503"),
        (429, "", "429"),
        (401, "", "password"),
        (302, "", "302"),
        (404, "<html>", "input.registry.url"),
        (404, r#"{"error_code": 404}"#, "input.registry.url"),
        (200, "<html>", "not a schema"),
        (200, &lacks_reference, "\"gone\""),
    ] {
        mock.answer("/schemas/ids/1", status, body);
        let error = consumer.read(RECORD).unwrap_err();
        assert!(error.contains(hint), "{error}");
    }
    mock = stocked(mock);
    assert_eq!(consumer.read(RECORD).unwrap(), "7");
    mock.answer("/schemas/ids/1", HANG_UP, "");
    assert_eq!(consumer.read(RECORD).unwrap(), "7");
}

#[test]
fn a_second_url_stands_in_for_one_that_is_silent() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let mock = stocked(Mock::start());
    let settings = RegistrySettings {
        urls: vec![
            format!("http://{}", silent.local_addr().unwrap()),
            mock.url.clone(),
        ],
        ..RegistrySettings::default()
    };
    assert_eq!(Consumer::new(&settings, &["a"]).read(RECORD).unwrap(), "7");
}

#[test]
fn an_unknown_id_makes_records_invalid_until_it_is_registered() {
    let mock = Mock::start();
    mock.answer("/schemas/ids/2", 200, json!({"schema": "\"Undefined\""}));
    let mut consumer = Consumer::new(&settings(&mock), &["a"]);
    for _ in 0..20 {
        assert_eq!(consumer.read(RECORD).unwrap(), "!schema");
        assert_eq!(consumer.read(b"\0\0\0\0\x02\x0e").unwrap(), "!schema");
        assert_eq!(consumer.read(b"\0\xff\xff\xff\xff\x0e").unwrap(), "!schema");
    }
    assert!(mock.requests().len() < 10);
    assert_eq!(consumer.read(b"{}").unwrap(), "!undecodable");
    assert_eq!(consumer.read(b"\0\0").unwrap(), "!truncated");
    assert_eq!(consumer.read(b"").unwrap(), "!empty");

    let _mock = stocked(mock);
    for since in consumer
        .registry
        .cache
        .get_mut()
        .unwrap()
        .unknown
        .values_mut()
    {
        *since -= UNKNOWN_FOR;
    }
    assert_eq!(consumer.read(RECORD).unwrap(), "7");
}

#[test]
fn credentials_are_sent_and_never_shown() {
    let mock = stocked(Mock::start());
    let basic = RegistrySettings {
        credentials: RegistryCredentials::Basic("chh".into(), Secret::new("hush")),
        ..settings(&mock)
    };
    let bearer = RegistrySettings {
        credentials: RegistryCredentials::Token(Secret::new("hush")),
        ..settings(&mock)
    };
    for (settings, header) in [(&basic, "Basic Y2hoOmh1c2g="), (&bearer, "Bearer hush")] {
        assert_eq!(Consumer::new(settings, &["a"]).read(RECORD).unwrap(), "7");
        assert!(
            mock.requests()
                .pop()
                .unwrap()
                .contains(&format!("authorization: {header}\r\n"))
        );
        assert!(!format!("{settings:?}").contains("hush"));
    }
}

#[test]
fn a_token_file_is_read_again_for_each_request() {
    let (mock, file) = (Mock::start(), tempfile::NamedTempFile::new().unwrap());
    let settings = RegistrySettings {
        credentials: RegistryCredentials::TokenFile(file.path().into()),
        ..settings(&mock)
    };
    let mut consumer = Consumer::new(&settings, &["a"]);
    for (id, token) in [(1, "first"), (2, "second")] {
        std::fs::write(&file, format!("{token}\n")).unwrap();
        consumer.read(&[0, 0, 0, 0, id, 14]).unwrap();
        let request = mock.requests().pop().unwrap();
        assert!(request.contains(&format!("authorization: Bearer {token}\r\n")));
    }
}

#[test]
fn a_stray_message_is_invalid_where_the_registry_has_no_guids() {
    let guid = "/schemas/guids/01010101-0101-0101-0101-010101010101";
    let mock = Mock::start();
    mock.answer(guid, 404, "");
    assert_eq!(
        Consumer::new(&settings(&mock), &["a"])
            .read(&[1; 20])
            .unwrap(),
        "!schema"
    );

    // Behind a wrong URL every route gives a bare 404, and no record may be lost to that.
    mock.answer("/schemas/ids/0", 404, "");
    mock.answer("/schemas/types", 404, "");
    let error = Consumer::new(&settings(&mock), &["a"])
        .read(&[1; 20])
        .unwrap_err();
    assert!(error.contains("check input.registry.url"), "{error}");
}

#[test]
fn an_id_is_looked_up_in_the_context_of_its_topic() {
    let mock = stocked(Mock::start());
    let mut linked = referring(avro("R", json!([{"name": "b", "type": "Leaf"}])), &["leaf"]);
    mock.answer("/schemas/ids/1?subject=%3A.linked%3A", 200, &linked);
    linked["subject"] = json!(":.linked:mirror-value");
    mock.answer("/schemas/ids/1?subject=mirror-value", 200, linked);
    let leaf = avro("Leaf", json!([{"name": "x", "type": "int"}]));
    mock.answer("/subjects/%3A.linked%3Aleaf/versions/1", 200, leaf);
    // This is how a registry answers that wants the subject to match.
    mock.answer(
        "/schemas/ids/1?subject=other-value",
        404,
        json!({"error_code": 40401}),
    );

    let mut consumer = Consumer::new(&settings(&mock), &[]);
    for (topic, fields) in [("flows", "7,-"), ("mirror", "-,7"), ("other", "7,-")] {
        (consumer.topic, consumer.probe) = (topic, Probe::new(&format("avro"), &["a", "b.x"]));
        assert_eq!(consumer.read(RECORD).unwrap(), fields, "{topic}");
    }
    let configured = RegistrySettings {
        context: Some(".linked".into()),
        ..settings(&mock)
    };
    assert_eq!(
        Consumer::new(&configured, &["b.x"]).read(RECORD).unwrap(),
        "7"
    );
}

#[test]
fn tls_checks_both_sides() {
    let folder = tempfile::tempdir().unwrap();
    let [trusted, other] = ["a", "b"].map(|name| Identity::create(folder.path(), name).unwrap());
    let mock = stocked(Mock::start_with_tls(&trusted));
    let read = |authority: Option<&Identity>, client: Option<&Identity>| {
        let settings = RegistrySettings {
            ca_file: authority.map(|x| x.certificate.clone()),
            certificate_file: client.map(|x| x.certificate.clone()),
            key_file: client.map(|x| x.key.clone()),
            ..settings(&mock)
        };
        Consumer::new(&settings, &["a"]).read(RECORD)
    };
    for authority in [None, Some(&other)] {
        let error = read(authority, Some(&trusted)).unwrap_err();
        assert!(error.contains("certificate"), "{error}");
    }
    assert!(read(Some(&trusted), None).is_err());
    assert!(mock.requests().is_empty());
    assert_eq!(read(Some(&trusted), Some(&trusted)).unwrap(), "7");
}

#[test]
fn a_proto_file_may_import_from_a_folder_above() {
    let folder = tempfile::tempdir().unwrap();
    let package = folder.path().join("shop");
    std::fs::create_dir(&package).unwrap();
    let view = package.join("view.proto");
    let write = |path, text| std::fs::write(path, format!("syntax = 'proto3';\n{text}")).unwrap();
    write(
        view.clone(),
        "import 'shop/page.proto'; message View { Page page = 1; }",
    );
    let error = read_schema_file(&view, None).err().unwrap();
    assert!(
        error.contains("view.proto:2:") && error.contains("shop/page.proto"),
        "{error}"
    );

    write(
        package.join("page.proto"),
        "message Page { string path = 1; }",
    );
    let options = FormatOptions {
        schema: Some(read_schema_file(&view, None).unwrap()),
        ..FormatOptions::default()
    };
    let mut probe = Probe::new(&decode::Format::new(&options).unwrap(), &["page.path"]);
    let message = decode::Message::of(b"\x0a\x03\x0a\x01/");
    assert_eq!(probe.try_message(&message).unwrap(), ["/"]);
}
