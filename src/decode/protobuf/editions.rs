//! Protobuf files that begin with `edition = "2023"`, which the parser doesn't know.
//!
//! Their syntax is nearly that of proto3, and only one of their features changes what a field
//! reads as: whether one that was left out is zero or missing.

use std::sync::LazyLock;

use protox::file::File;
use protox::prost_reflect::prost_types::{
    DescriptorProto, FileDescriptorProto, UninterpretedOption,
};
use regex::Regex;

fn regex(pattern: &str) -> Regex {
    Regex::new(pattern).expect("the pattern is a constant")
}

static EDITION: LazyLock<Regex> = LazyLock::new(|| {
    regex(r#"\A((?:\u{feff}|\s|//[^\n]*\n|/\*(?s:.*?)\*/)*)edition\s*=\s*["'][0-9]+["']"#)
});

/// What proto3 lacks, and what takes its place. Every line keeps its number, for errors.
static REWRITES: LazyLock<[(Regex, &str); 4]> = LazyLock::new(|| {
    [
        (r"([\[,]\s*)default(\s*=)", "${1}(default)$2"),
        (
            r"(?m)(^|[;{}])([ \t]*)reserved[ \t]+[A-Za-z_][\w, \t]*;",
            "$1$2",
        ),
        (r"\b(?:export|local)[ \t]+(message|enum)\b", "$1"),
        (r#"\bimport[ \t]+option[ \t]+"[^"\n]*"[ \t]*;"#, ""),
    ]
    .map(|(pattern, replacement)| (regex(pattern), replacement))
});

pub fn is_edition(source: &str) -> bool {
    EDITION.is_match(source)
}

/// Parses a file of any syntax or edition, without resolving its names.
pub fn parse(name: &str, source: &str) -> Result<FileDescriptorProto, String> {
    // Only protox's Debug has the line and the column.
    let parse = |source: &str| match File::from_source(name, source) {
        Ok(file) => Ok(FileDescriptorProto::from(file)),
        Err(error) => Err(format!("{error:?}")),
    };
    if !is_edition(source) {
        return parse(source);
    }
    let mut source = EDITION.replace(source, r#"${1}syntax = "proto3""#);
    for (pattern, replacement) in REWRITES.iter() {
        source = pattern
            .replace_all(&source, *replacement)
            .into_owned()
            .into();
    }
    let mut file = parse(&source)?;
    let options = file.options.as_ref();
    let by_default = options.and_then(|x| is_implicit(&x.uninterpreted_option));
    for message in &mut file.message_type {
        mark_presence(message, by_default.unwrap_or(false));
    }
    Ok(file)
}

fn mark_presence(message: &mut DescriptorProto, is_implicit_by_default: bool) {
    for field in &mut message.field {
        let own = (field.options.as_ref()).and_then(|x| is_implicit(&x.uninterpreted_option));
        field.proto3_optional = Some(!own.unwrap_or(is_implicit_by_default));
    }
    for nested in &mut message.nested_type {
        mark_presence(nested, is_implicit_by_default);
    }
}

/// What `features.field_presence` says, if it is among the options.
fn is_implicit(options: &[UninterpretedOption]) -> Option<bool> {
    options.iter().find_map(|option| {
        let name: Vec<_> = option.name.iter().map(|x| x.name_part.as_str()).collect();
        let value = match name[..] {
            ["features", "field_presence"] => option.identifier_value(),
            ["features"] => option.aggregate_value().split_once("field_presence")?.1,
            _ => return None,
        };
        Some(value.trim_start_matches([':', ' ']).starts_with("IMPLICIT"))
    })
}

#[cfg(test)]
mod tests {
    use std::fs;

    use crate::decode::tests::Probe;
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
}
