//! The nodes of odd keys, and the stored form of a sketch with hierarchies. The guarantees are held
//! against exact counts in the engine's simulation, which sees whole reports.

use serde_json::{Value, json};

use crate::sketch::{
    Algorithm, Hierarchies, Hierarchy, MergeError, PrefixLengths, Shape, Sketch, is_dotted,
};

#[test]
fn each_key_lies_in_the_nodes_that_people_expect() {
    let ip = Hierarchy::Ip(PrefixLengths::new(&[20, 8], &[127, 29]).unwrap());
    for (hierarchy, key, expected) in [
        (ip, "10.1.255.3", "10.0.0.0/8 10.1.240.0/20 10.1.255.3"),
        (ip, "10.1.240.0/20", "10.0.0.0/8 10.1.240.0/20"),
        (ip, "10.2.0.0/15", "10.0.0.0/8 10.2.0.0/15"),
        (
            ip,
            "2001:dbf::3",
            "2001:db8::/29 2001:dbf::2/127 2001:dbf::3",
        ),
        (ip, "10.1.256.3", "10.1.256.3"),
        (Hierarchy::Path, "/a", "/a"),
        (Hierarchy::Path, "/*", "/*"),
        (Hierarchy::Path, "/a/*", "/a/*"),
        (Hierarchy::Path, "/é/?to=/b/*", "/é/* /é/?to=/b/*"),
        (Hierarchy::Path, "a//b", "a/* a//b"),
        (Hierarchy::Path, "s3://a/b", "s3://a/* s3://a/b"),
        (Hierarchy::Domain, "x=.b.c", "*.b.c *.c x=.b.c"),
        (Hierarchy::Domain, "*.b.c", "*.b.c *.c"),
        (Hierarchy::Domain, "10.1.2.3", "10.1.2.3"),
    ] {
        let mut labels = Vec::new();
        hierarchy.for_each_node(key, |level, stem| labels.push(hierarchy.label(level, stem)));
        labels.sort();
        assert_eq!(labels.join(" "), expected);
    }
}

#[test]
fn addresses_are_those_that_the_standard_library_reads() {
    let mut rng = fastrand::Rng::with_seed(1);
    let parts = [
        "0", "7", "42", "255", "1", "99", "256", "01", "1000", "", "a", "1 ",
    ];
    for _ in 0..20_000 {
        let key: Vec<_> = (0..rng.usize(3..6))
            .map(|_| parts[rng.usize(..12)])
            .collect();
        let key = key.join(".");
        assert_eq!(
            is_dotted(&key),
            key.parse::<std::net::Ipv4Addr>().is_ok(),
            "{key}"
        );
    }
}

/// The example in docs/checkpoint-format.md. Every later release must read it.
fn version_2() -> Value {
    json!([
        2,
        [0, 2, 2, false, false],
        2,
        7,
        [["ip", [24], [64]], null],
        [
            [
                false,
                [0, "10.0.0.1", 3, 0, "::1", 4, 0],
                [0, "10.0.0.1", "x", 3, 0],
                [],
                []
            ],
            [
                false,
                [0, "10.0.0", 3, 0, ":0000000000000000", 4, 0],
                [0, "10.0.0", "x", 3, 0],
                [],
                []
            ]
        ]
    ])
}

#[test]
fn version_2_is_read_and_written() {
    let plain = Shape::new(Algorithm::Flat, 2, 2).unwrap();
    let mut sketch = Sketch::new(plain.with_hierarchies(Hierarchies {
        primary: Hierarchy::Ip(PrefixLengths::new(&[24], &[64]).unwrap()),
        secondary: Hierarchy::None,
    }));
    sketch.update("10.0.0.1", Some("x"), 3).unwrap();
    sketch.update("::1", None, 4).unwrap();
    assert_eq!(serde_json::to_value(&sketch).unwrap(), version_2());
    let read: Sketch = serde_json::from_value(version_2()).unwrap();
    assert_eq!(serde_json::to_value(&read).unwrap(), version_2());
    assert_eq!(
        Sketch::new(plain).merge(&read),
        Err(MergeError::Incompatible)
    );
}

#[test]
fn contradictions_in_version_2_are_refused() {
    for (pointer, value, complaint) in [
        ("/1/0", json!(2), "layers do not match"),
        ("/4/0", json!(null), "layers do not match"),
        ("/4/0/1", json!([24, 16]), "layers do not match"),
        ("/4/0/1", json!([32]), "unknown hierarchy"),
        ("/4/0/0", json!("tree"), "unknown hierarchy"),
        ("/5/1/1/2", json!(4), "more weight"),
    ] {
        let mut stored = version_2();
        *stored.pointer_mut(pointer).unwrap() = value;
        let error = serde_json::from_value::<Sketch>(stored).unwrap_err();
        assert!(error.to_string().contains(complaint), "{pointer}: {error}");
    }
}
