//! `input.unnest`, `[*]` and `[name=value]`, in every format that has arrays.

use protox::prost::encoding::{bytes, double, string, uint64};
use serde_json::{Value, json};

use super::*;

const AVRO: &str = r#"{"type": "record", "name": "Batch", "fields": [
    {"name": "shop", "type": "string"},
    {"name": "body", "type": {"type": "record", "name": "Body", "fields": [
        {"name": "orders", "type": {"type": "array", "items":
            {"type": "record", "name": "Order", "fields": [
                {"name": "id", "type": "long"},
                {"name": "tags", "type": {"type": "array", "items": "string"}},
                {"name": "items", "type": {"type": "array", "items":
                    {"type": "record", "name": "Item", "fields": [
                        {"name": "sku", "type": "string"},
                        {"name": "id", "type": "long"}]}}}]}}}]}}]}"#;
const PROTO: &str = r#"syntax = "proto3";
    import "google/protobuf/struct.proto";
    message Batch { string shop = 1; Body body = 2; }
    message Body { repeated Order orders = 1; }
    message Order { uint64 id = 1; repeated string tags = 2; repeated Item items = 3; }
    message Item { string sku = 1; uint64 id = 2; }
    message Free { google.protobuf.Struct free = 1; }"#;

fn proto_schema(message: &str) -> Schema {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("batch.proto");
    std::fs::write(&path, PROTO).unwrap();
    crate::schema_file::read_schema_file(&path, Some(message)).unwrap()
}

fn each(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().unwrap().iter()
}

fn text(value: &Value) -> String {
    value.as_str().unwrap().to_owned()
}

fn to_protobuf(batch: &Value) -> Vec<u8> {
    let (mut body, mut out) = (Vec::new(), Vec::new());
    for order in each(&batch["body"]["orders"]) {
        let mut encoded = Vec::new();
        uint64::encode(1, &order["id"].as_u64().unwrap(), &mut encoded);
        each(&order["tags"]).for_each(|tag| string::encode(2, &text(tag), &mut encoded));
        for item in each(&order["items"]) {
            let mut inner = Vec::new();
            string::encode(1, &text(&item["sku"]), &mut inner);
            uint64::encode(2, &item["id"].as_u64().unwrap(), &mut inner);
            bytes::encode(3, &inner, &mut encoded);
        }
        bytes::encode(1, &encoded, &mut body);
    }
    bytes::encode(2, &body, &mut out);
    string::encode(1, &text(&batch["shop"]), &mut out);
    out
}

/// As a `google.protobuf.Struct` or a `google.protobuf.ListValue`.
fn to_dynamic(container: &Value) -> Vec<u8> {
    let value = |value: &Value| {
        let mut out = Vec::new();
        match value {
            Value::Number(number) => double::encode(2, &number.as_f64().unwrap(), &mut out),
            Value::String(text) => string::encode(3, text, &mut out),
            Value::Object(_) => bytes::encode(5, &to_dynamic(value), &mut out),
            _ => bytes::encode(6, &to_dynamic(value), &mut out),
        }
        out
    };
    let mut out = Vec::new();
    for (name, member) in container.as_object().into_iter().flatten() {
        let mut entry = Vec::new();
        string::encode(1, name, &mut entry);
        bytes::encode(2, &value(member), &mut entry);
        bytes::encode(1, &entry, &mut out);
    }
    for element in container.as_array().into_iter().flatten() {
        bytes::encode(1, &value(element), &mut out);
    }
    out
}

fn to_avro(batch: &Value) -> Vec<u8> {
    fn long(number: u64, out: &mut Vec<u8>) {
        prost::encoding::encode_varint(2 * number, out);
    }
    fn word(value: &Value, out: &mut Vec<u8>) {
        long(text(value).len() as u64, out);
        out.extend(text(value).bytes());
    }
    /// Each element is a block of its own.
    fn array(value: &Value, out: &mut Vec<u8>, write: fn(&Value, &mut Vec<u8>)) {
        for element in each(value) {
            long(1, out);
            write(element, out);
        }
        long(0, out);
    }
    let mut out = Vec::new();
    word(&batch["shop"], &mut out);
    array(&batch["body"]["orders"], &mut out, |order, out| {
        long(order["id"].as_u64().unwrap(), out);
        array(&order["tags"], out, word);
        array(&order["items"], out, |item, out| {
            word(&item["sku"], out);
            long(item["id"].as_u64().unwrap(), out);
        });
    });
    out
}

type Encoder = fn(&Value) -> Vec<u8>;

/// Each format's options, what its paths begin with, and its encoder.
fn encodings() -> Vec<(FormatOptions, &'static str, Encoder)> {
    let named = |name: &str| FormatOptions {
        name: Some(name.into()),
        ..FormatOptions::default()
    };
    let with = |schema| FormatOptions {
        schema: Some(schema),
        ..FormatOptions::default()
    };
    vec![
        (named("json"), "", |x| x.to_string().into()),
        (named("json"), "", |x| serde_json::to_vec_pretty(x).unwrap()),
        (named("json"), "", |x| {
            json!(x.to_string()).to_string().into()
        }),
        (named("json"), "log.", |x| {
            json!({"log": x.to_string()}).to_string().into()
        }),
        (named("msgpack"), "", |x| rmp_serde::to_vec(x).unwrap()),
        (with(Schema::avro(AVRO, []).unwrap()), "", to_avro),
        (with(proto_schema("Batch")), "", to_protobuf),
        (with(proto_schema("Free")), "free.", |x| {
            let mut out = Vec::new();
            bytes::encode(1, &to_dynamic(x), &mut out);
            out
        }),
    ]
}

fn random_batch(random: &mut fastrand::Rng) -> Value {
    let word = |random: &mut fastrand::Rng| ["tea", "Tea", "mug", "a\"b"][random.usize(..4)];
    let order = |random: &mut fastrand::Rng| {
        let tags: Vec<_> = (0..random.usize(..4)).map(|_| word(random)).collect();
        let items =
            (0..random.usize(..5)).map(|_| json!({"sku": word(random), "id": random.u8(..)}));
        json!({"items": Vec::from_iter(items), "tags": tags, "id": random.u16(1000..)})
    };
    let orders: Vec<_> = (0..random.usize(1..4)).map(|_| order(random)).collect();
    json!({"shop": word(random), "body": {"orders": orders}})
}

fn set<'a>(values: impl Iterator<Item = &'a Value>) -> String {
    let set = std::collections::BTreeSet::from_iter(values.map(text));
    match set.is_empty() {
        true => "-".into(),
        false => Vec::from_iter(set).join(";"),
    }
}

fn unnesting(options: &FormatOptions, unnest: &str) -> Format {
    let mut options = options.clone();
    options.unnest = Some(unnest.into());
    Format::new(&options).unwrap()
}

#[test]
fn every_format_gives_what_a_walk_of_the_tree_does() {
    for (case, (options, start, encode)) in encodings().into_iter().enumerate() {
        let of_orders = [
            "id",
            "shop",
            "tags[*]",
            "items[*].sku",
            "items[sku=tea].id",
            "tags[1]",
        ];
        let format = unnesting(&options, &format!("{start}body.orders"));
        let mut orders = Probe::new(&format, &of_orders);
        let format = unnesting(&options, &format!("{start}body.orders.items"));
        let mut items = Probe::new(&format, &["sku", "id", "orders.id", "tags[*]", "shop"]);
        let all = format!("{start}body.orders[*].items[*].sku");
        let mut whole = Probe::new(&Format::new(&options).unwrap(), &[&all]);

        let mut random = fastrand::Rng::with_seed(15);
        for _ in 0..200 {
            let batch = random_batch(&mut random);
            let (message, shop) = (encode(&batch), text(&batch["shop"]));
            let (mut by_order, mut by_item) = (Vec::new(), Vec::new());
            for order in each(&batch["body"]["orders"]) {
                let (id, tags) = (&order["id"], set(each(&order["tags"])));
                let skus = set(each(&order["items"]).map(|item| &item["sku"]));
                let find = |sku: &str| each(&order["items"]).find(|item| item["sku"] == sku);
                let tea = (find("tea").or(find("Tea"))).map_or("-".into(), |x| x["id"].to_string());
                let second = set(order["tags"].get(1).into_iter());
                by_order.push(format!("{id},{shop},{tags},{skus},{tea},{second}"));
                for item in each(&order["items"]) {
                    let (sku, own) = (text(&item["sku"]), &item["id"]);
                    by_item.push(format!("{sku},{own},{id},{tags},{shop}"));
                }
            }
            assert_eq!(orders.value(&message), by_order, "{case}: {batch}");
            assert_eq!(items.value(&message), by_item, "{case}: {batch}");
            let items = each(&batch["body"]["orders"]).flat_map(|order| each(&order["items"]));
            let skus = set(items.map(|item| &item["sku"]));
            assert_eq!(whole.value(&message), [skus], "{case}: {batch}");
        }
    }
}

#[test]
fn damage_gives_the_same_records_whatever_was_read_before() {
    let fields = ["sku", "orders.id", "tags[*]", "items[sku=tea].id"];
    for (options, start, encode) in encodings() {
        let format = unnesting(&options, &format!("{start}body.orders.items"));
        let mut experienced = Probe::new(&format, &fields);
        let mut random = fastrand::Rng::with_seed(16);
        for _ in 0..1000 {
            let message = encode(&random_batch(&mut random));
            experienced.value(&message);
            let damaged = mutate(&mut random, &message);
            let found = experienced.value(&damaged);
            // Protobuf's reader goes by the last message to tell whether a length comes first.
            if options.schema.is_none() {
                let expected = Probe::new(&format, &fields).value(&damaged);
                assert_eq!(found, expected, "{}", damaged.escape_ascii());
            }
        }
    }
}

fn unnested(unnest: &str, fields: &[&str], message: impl AsRef<[u8]>) -> Vec<String> {
    Probe::new(&unnesting(&FormatOptions::default(), unnest), fields).value(message)
}

#[test]
fn elements_of_any_kind_are_records() {
    let tuples = r#"{"t": ["1,a", "2,b"], "z": 9}"#;
    assert_eq!(
        unnested("t", &["split($item, ',', 1)", "z"], tuples),
        ["a,9", "b,9"]
    );
    let sets = r#"{"d": [[{"I": 8, "V": "x"}, {"I": 12, "V": "y"}], [{"I": 12, "V": "z"}]]}"#;
    assert_eq!(
        unnested("d", &["$item[I=12].V", "$item[0].I"], sets),
        ["y,8", "z,12"]
    );
    assert_eq!(
        unnested("d[*][*]", &["V", "d.I"], sets),
        ["x,8", "y,12", "z,12"]
    );
    let forward = r#"["tag", [[1, {"a": "x"}], [2, {"a": "y"}]]]"#;
    assert_eq!(unnested("[1]", &["[0]", "[1].a"], forward), ["1,x", "2,y"]);
    for (message, expected) in [
        (r#"{"r": {"a": 1}, "b": 2}"#, &["1,2"][..]),
        (
            r#"{"r": ["{\"a\": 1}", {"b": null}], "a": 3, "b": 2}"#,
            &["1,2", "3,-"],
        ),
        (r#"[{"r": [{"a": 1}]}, {"r": [{"b": 2}]}]"#, &["1,-", "-,2"]),
        (r#"{"r": [], "a": 1}"#, &[]),
        (r#"{"other": [{"a": 1}], "a": 1}"#, &["!empty"]),
    ] {
        assert_eq!(
            unnested("r[*]", &["a", "b"], message),
            expected,
            "{message}"
        );
    }
}

#[test]
fn a_bad_element_spoils_no_other() {
    let deep = format!(r#"{{"a": 2, "x": {}{}}}"#, "[".repeat(200), "]".repeat(200));
    for (element, reason) in [
        (&b"null"[..], "!empty"),
        (br#"{"a": 2, "x": NaN}"#, "!undecodable"),
        (b"{\"a\": \"]\xff\\\"}\"}", "!undecodable"),
        (deep.as_bytes(), "!too_deep"),
    ] {
        let message = [br#"{"r": [{"a": 1}, "#, element, br#", {"a": 3}]}"#].concat();
        assert_eq!(unnested("r", &["a"], message), ["1", reason, "3"]);
    }
    let cut = "{\"r\": [{\"a\": 1}, {\"a\": 2,\n{\"r\": [{\"a\": 3}]}]}]}\n{\"r\": [{\"a\": 4}]}";
    assert!(
        unnested("r", &["a"], cut)
            .iter()
            .all(|x| x != "1" && x != "2")
    );

    let order = |sku| json!({"id": 1, "tags": [], "items": [{"sku": sku, "id": 1}]});
    let batch = json!({"shop": "s", "body": {"orders": [order("a"), order("~"), order("c")]}});
    for (options, start, encode) in encodings().into_iter().filter(|x| x.0.schema.is_some()) {
        let spoil = |byte| if byte == b'~' { 0xff } else { byte };
        let message = Vec::from_iter(encode(&batch).into_iter().map(spoil));
        let format = unnesting(&options, &format!("{start}body.orders.items"));
        assert_eq!(
            Probe::new(&format, &["sku"]).value(message),
            ["a", "!undecodable", "c"]
        );
    }
}

#[test]
fn the_limits_make_a_record_invalid() {
    let message = |elements: usize, outer: usize| {
        json!({"r": vec![1; elements], "o": "x".repeat(outer)}).to_string()
    };
    assert_eq!(
        unnested("r", &["$item"], message(500_000, 0)).len(),
        500_000
    );
    assert_eq!(
        unnested("r", &["$item"], message(500_001, 0)),
        ["!too_large"]
    );
    assert_eq!(
        unnested("r", &["a.b.c.d"], message(400_001, 0)),
        ["!too_large"]
    );
    assert_eq!(
        unnested("r", &["o"], message(2000, 1 << 20)),
        ["!too_large"]
    );
    assert_eq!(
        unnested("r", &["$item"], message(2000, 1 << 20)).len(),
        2000
    );

    let values = |different: usize, count: usize| {
        let record = json!({"a": Vec::from_iter((0..count).map(|x| x % different))});
        key("a[*]", record)
    };
    assert_eq!(values(1000, 5000).split(';').count(), 1000);
    assert_eq!(values(1001, 1001), "!too_large");
    assert_eq!(values(5000, 5000), "!too_large");
}

#[test]
fn a_set_is_made_element_by_element() {
    let record = json!({"c": "CZ", "one": "x", "none": [],
        "i": [{"s": "A", "n": 1}, {"s": "a", "n": 1}, {"n": 2}, {"s": {}}, {"s": "N/A"}]});
    for (field, expected) in [
        ("i[*].s", "A;N/A;a"),
        ("lower(i[*].s)", "a;n/a"),
        ("i[*].s + i[*].n", "A|1;N/A|;a|1;|2"),
        ("c + i[*].n", "CZ|;CZ|1;CZ|2"),
        ("one[*]", "x"),
        ("none[*]", "-"),
        ("none[*] ?? 'none'", "none"),
    ] {
        assert_eq!(key(field, record.clone()), expected, "{field}");
    }
    let options = FormatOptions {
        missing: vec!["N/A".into()],
        ..FormatOptions::default()
    };
    let mut probe = Probe::new(&Format::new(&options).unwrap(), &["i[*].s"]);
    assert_eq!(probe.value(record.to_string()), ["A;a"]);

    for (filter, passes) in [
        ("i[*].n > 1", true),
        ("i[*].s != a", false),
        ("none[*] exists", false),
    ] {
        let text = QueryText {
            filters: vec![filter.into()],
            ..query_text("c")
        };
        let found = judge(&text, &record.to_string(), |x| {
            x.outcome(0) != Outcome::Skipped
        });
        assert_eq!(found, passes, "{filter}");
    }
}

#[test]
fn a_set_is_refused_where_one_value_is_needed() {
    let weighed = QueryText {
        weight: Some("i[*].n".into()),
        ..query_text("a")
    };
    assert!(QueryFields::new(&weighed).unwrap_err().contains("--unnest"));
    let error = QueryFields::new(&query_text("a[*] + b[*]")).unwrap_err();
    assert!(error.contains("different arrays"), "{error}");
    assert!(crate::decode::TimeField::new("t[*]", None, None).is_err());
}

#[test]
fn a_selector_takes_the_first_exact_match_or_else_the_first_in_any_case() {
    let record = json!({"h": [
        {"k": {"n": "é"}, "v": 1, "only": 1}, {"k": {"n": "É"}, "v": 2}, {"k": {"n": "É"}, "v": 3},
        {"k": {"n": "a]b"}, "v": [{"x": "y", "z": 4}]}, 7, {"k": {"n": "Up"}, "v": 5},
    ]});
    for (field, expected) in [
        ("h[k.n=É].v", "2"),
        ("h[k.n=É].only", "-"),
        ("h[ k.n == uP ].v", "5"),
        ("h[k.n='a]b'].v[x=y].z", "4"),
        ("h[k.n=other].v", "-"),
    ] {
        assert_eq!(key(field, record.clone()), expected, "{field}");
    }
}
