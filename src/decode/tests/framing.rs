use std::io::Write;

use flate2::{Compression, write::GzEncoder};

use super::*;
use crate::decode::MAX_RECORD_BYTES;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

#[test]
fn a_compressed_message_is_read_up_to_the_size_limit() {
    let mut probe = Probe::new(&format("json"), &["a"]);
    for compress in [gzip, zstd] {
        let whole = compress(b"{\"a\":1}\n{\"a\":2}\n");
        assert_eq!(probe.value(&whole), ["1", "2"]);
        assert_eq!(probe.names(&whole), ["a"]);
        assert_eq!(probe.value(whole.repeat(2)), ["1", "2", "1", "2"]);
        assert_eq!(probe.value(&whole[..whole.len() - 3]), ["!truncated"]);
        assert_eq!(probe.value(compress(b"")), ["!empty"]);
        assert_eq!(probe.value(compress(&whole)), ["!undecodable"]);

        let mut padded = b"{\"a\":3}".to_vec();
        padded.resize(MAX_RECORD_BYTES, b' ');
        let largest = compress(&padded);
        assert_eq!(probe.value(&largest), ["3"]);
        assert_eq!(probe.value(largest.repeat(500)), ["!too_large"]);
    }
    let mut rows = Probe::new(&format("csv"), &["[1]"]);
    assert_eq!(rows.value(gzip(b"a,b\nc,d")), ["b", "d"]);
}

#[test]
fn a_datum_that_only_begins_like_gzip_is_read_as_it_is() {
    let schema = r#"{"type": "record", "name": "r",
        "fields": [{"name": "a", "type": "int"}, {"name": "b", "type": "int"}]}"#;
    let mut probe = Probe::new(&format_of(Schema::avro(schema, []).unwrap()), &["a", "b"]);
    assert_eq!(probe.value([0x1f, 0x8b, 8]), ["-16,-518"]);
    assert_eq!(probe.value(gzip(&[2, 4])), ["1,2"]);
}

#[test]
fn protobuf_is_read_with_and_without_lengths() {
    // A page with the path, and then the number.
    let view = |path: &str, number: u8| {
        let length = path.len() as u8;
        [
            &[10, length + 2, 10, length],
            path.as_bytes(),
            &[32, number],
        ]
        .concat()
    };
    type Prefix = fn(&[u8]) -> Vec<u8>;
    let prefixes: [Prefix; 4] = [
        |_| Vec::new(),
        |message| vec![message.len() as u8],
        |message| vec![0, 0, 0, message.len() as u8],
        |message| vec![0, 0, 0, 0, message.len() as u8],
    ];
    let format = protobuf::sample_format();
    for (index, prefix) in prefixes.into_iter().enumerate() {
        // Each length makes another tag when it is read as one.
        for path in (1..120).map(|length| "x".repeat(length)) {
            let mut probe = Probe::new(&format, &["page.path", "negative"]);
            let framed = |number| [prefix(&view(&path, number)), view(&path, number)].concat();
            let shown = |number| format!("{path},{number}");
            assert_eq!(probe.value(framed(1)), [shown(1)], "prefix {index}");
            if index > 0 {
                let both = [framed(2), framed(3), vec![b'\n']].concat();
                assert_eq!(probe.value(both), [shown(2), shown(3)]);
                let cut = probe.value(&framed(4)[..framed(4).len() - 2]);
                assert!(cut.len() == 1 && cut[0].starts_with('!'), "{cut:?}");
            }
        }
    }
}
