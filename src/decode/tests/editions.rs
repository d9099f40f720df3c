//! Protobuf files that name an edition.

use std::fs;

use super::Probe;
use crate::decode::{Format, FormatOptions, Message};
use crate::schema_file::read_schema_file;

/// What the fields are in a message that has only `given = 7`.
fn read(files: &[(&str, &str)], fields: &[&str]) -> Result<String, String> {
    let folder = tempfile::tempdir().unwrap();
    for (name, source) in files {
        fs::write(folder.path().join(name), source).unwrap();
    }
    let options = FormatOptions {
        schema: Some(read_schema_file(
            &folder.path().join(files[0].0),
            Some("M"),
        )?),
        ..FormatOptions::default()
    };
    let mut probe = Probe::new(&Format::new(&options).unwrap(), fields);
    Ok(probe.try_message(&Message::of(&[8, 7])).unwrap().concat())
}

#[test]
fn a_field_left_out_is_missing_unless_its_presence_is_implicit() {
    let explicit = r#"// A comment.
        edition = "2023";
        import "google/protobuf/timestamp.proto";
        message M {
          reserved old, older;
          extensions 100 to 199;
          int32 given = 1 [features.field_presence = LEGACY_REQUIRED];
          int32 plain = 2 [default = 5];
          int32 other = 3 [features.field_presence = IMPLICIT];
          google.protobuf.Timestamp at = 4;
        }"#;
    let implicit = r#"edition = "2024";
        option features.field_presence = IMPLICIT;
        export message M {
          int32 given = 1;
          int32 plain = 2;
          int32 other = 3 [features = { field_presence: EXPLICIT }];
        }"#;
    let fields = ["given", "plain", "other"];
    assert_eq!(read(&[("m.proto", explicit)], &fields).unwrap(), "7,-,0");
    assert_eq!(read(&[("m.proto", implicit)], &fields).unwrap(), "7,0,-");
}

#[test]
fn an_import_may_be_of_an_edition() {
    let main = r#"syntax = "proto3"; import "e.proto"; message M { E given = 1; }"#;
    let closed = r#"edition = "2023"; enum E { option features.enum_type = CLOSED; X = 7; }"#;
    let files = [("m.proto", main), ("e.proto", closed)];
    assert_eq!(read(&files, &["given"]).unwrap(), "X");

    let lacking = r#"edition = "2023"; import "gone.proto"; message M {}"#;
    let error = read(&[("m.proto", lacking)], &["given"]).unwrap_err();
    assert!(error.contains("gone.proto"), "{error}");
}
