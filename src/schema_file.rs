//! Reads the schema that `input.schema_file` names.

use std::ffi::OsStr;
use std::path::Path;

use crate::decode::{Schema, editions};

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
    let name = path.file_name().unwrap_or_default();
    if let Some(schema) = with_editions(&path, &name.to_string_lossy())? {
        return Ok(schema);
    }
    let mut compiler = protox::Compiler::new(path.ancestors().skip(1)).map_err(describe)?;
    compiler
        .include_imports(true)
        .open_file(name)
        .map_err(describe)?;
    Ok(Schema::protobuf(&compiler.file_descriptor_set().file))
}

/// The compiler knows no editions, so if the file or an import has one, all are only parsed.
fn with_editions(path: &Path, name: &str) -> Result<Option<Schema>, String> {
    let (mut names, mut files) = (vec![name.to_owned()], Vec::new());
    let (mut has_edition, mut problem) = (false, None);
    let mut next = 0;
    while let Some(name) = names.get(next).cloned() {
        next += 1;
        let mut folders = path.ancestors().skip(1);
        let source = folders.find_map(|folder| std::fs::read_to_string(folder.join(&name)).ok());
        has_edition |= source.as_deref().is_some_and(editions::is_edition);
        match source.map(|source| editions::parse(&name, &source)) {
            Some(Ok(file)) => {
                let new = file.dependency.iter().filter(|x| !names.contains(x));
                names.extend(Vec::from_iter(new.cloned()));
                files.push(file);
            }
            Some(Err(error)) => problem = problem.or(Some(error)),
            None if name.starts_with("google/protobuf/") => {}
            None => problem = problem.or(Some(format!("the import {name} is not found"))),
        }
    }
    files.reverse();
    match problem {
        _ if !has_edition => Ok(None),
        Some(problem) => Err(problem),
        None => Ok(Some(Schema::protobuf(&files))),
    }
}
