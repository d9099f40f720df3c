//! Protobuf files that begin with `edition = "2023"`, which the parser doesn't know.
//!
//! Their syntax is nearly that of proto3, and only one of their features changes what a field
//! reads as: whether one that was left out is zero or missing.

use std::sync::LazyLock;

use protox::file::File as ProtoFile;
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
    let parse = |source: &str| match ProtoFile::from_source(name, source) {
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
