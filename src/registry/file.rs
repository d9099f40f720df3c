//! A schema from a file.

use std::ffi::OsStr;
use std::path::Path;

use crate::decode::Schema;

/// Reads an Avro schema or a `.proto` file, whose imports are looked for beside it and in the
/// folders above.
pub fn read_schema_file(path: &Path, message: Option<&str>) -> Result<Schema, String> {
    let text = std::fs::read_to_string(path).map_err(|error| error.to_string());
    text.and_then(|text| match path.extension().and_then(OsStr::to_str) {
        Some("proto") => compile_proto(path),
        Some("avsc" | "json") => Schema::avro(text.trim_start_matches('\u{feff}'), []),
        _ => Err("the name must end in .proto or .avsc".into()),
    })
    .and_then(|schema| schema.with_message(message))
    .map_err(|problem| format!("schema_file {}: {problem}", path.display()))
}

fn compile_proto(path: &Path) -> Result<Schema, String> {
    // Only protox's Debug has the line and the column.
    let describe = |error: protox::Error| format!("{error:?}");
    let path = std::path::absolute(path).map_err(|error| error.to_string())?;
    let mut compiler = protox::Compiler::new(path.ancestors().skip(1)).map_err(describe)?;
    let name = path.file_name().unwrap_or_default();
    compiler
        .include_imports(true)
        .open_file(name)
        .map_err(describe)?;
    Ok(Schema::protobuf(&compiler.file_descriptor_set().file))
}
