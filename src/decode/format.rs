//! How the input is encoded.

use super::delimited::Dialect;
use super::path::{Source, quote};
use super::query::Expression;
use super::{MAX_FIELD_NAMES, QueryFields, Schema, TimeField};

const NAMES: [&str; 8] = [
    "json",
    "csv",
    "tsv",
    "delimited",
    "msgpack",
    "avro",
    "protobuf",
    "goflow2",
];

/// The `[input]` settings that describe the format.
#[derive(Clone, Default)]
pub struct FormatOptions {
    pub name: Option<String>,
    pub delimiter: Option<String>,
    pub columns: Vec<String>,
    /// Values that stand for "no value".
    pub missing: Vec<String>,
    pub schema: Option<Schema>,
}

#[derive(Clone)]
pub struct Format {
    name: &'static str,
    pub(super) kind: Kind,
    pub(super) missing: Vec<String>,
}

#[derive(Clone)]
pub(super) enum Kind {
    Json,
    Delimited(Dialect),
    MessagePack,
    Goflow2,
    /// Avro or Protobuf, with the schema in a file.
    Fixed(Schema),
    /// Each message names its schema in a registry.
    Registered,
}

impl Format {
    pub fn new(options: &FormatOptions) -> Result<Self, String> {
        let describes_rows = options.delimiter.is_some() || !options.columns.is_empty();
        let implied = match &options.schema {
            Some(schema) => schema.format_name(),
            None if describes_rows => "csv",
            None => "json",
        };
        let given = options.name.as_deref().unwrap_or(implied);
        let name = (NAMES
            .into_iter()
            .find(|name| name.eq_ignore_ascii_case(given)))
        .ok_or_else(|| format!("format {given:?} is not one of {}", NAMES.join(", ")))?;
        if options.schema.is_some() && name != implied {
            return Err(format!(
                "schema_file is for {implied}, but format is {name}"
            ));
        }
        let delimiter = options
            .delimiter
            .as_deref()
            .map(parse_delimiter)
            .transpose()?;
        let rows = |delimiter, quoted| {
            Kind::Delimited(Dialect {
                delimiter,
                quoted,
                columns: options.columns.clone(),
            })
        };
        let kind = match name {
            "csv" => rows(delimiter.unwrap_or(b','), true),
            "tsv" => rows(delimiter.unwrap_or(b'\t'), false),
            "delimited" => rows(
                delimiter.ok_or("format delimited needs a delimiter")?,
                false,
            ),
            _ if describes_rows => {
                return Err(format!(
                    "delimiter and columns are for csv, tsv and delimited, but format is {name}"
                ));
            }
            "json" => Kind::Json,
            "msgpack" => Kind::MessagePack,
            "goflow2" => Kind::Goflow2,
            _ => options.schema.clone().map_or(Kind::Registered, Kind::Fixed),
        };
        Ok(Self {
            name,
            kind,
            missing: options.missing.clone(),
        })
    }

    /// The format of a file that has this delimiter and header. No names keep those set.
    pub fn with_header(&self, delimiter: u8, names: &[String]) -> Self {
        let (name, quoted, columns) = match self.dialect() {
            Some(dialect) => (self.name, dialect.quoted, &dialect.columns[..]),
            None => ("csv", true, names),
        };
        Self {
            name,
            kind: Kind::Delimited(Dialect {
                delimiter,
                quoted,
                columns: if names.is_empty() { columns } else { names }.to_vec(),
            }),
            missing: self.missing.clone(),
        }
    }

    pub fn name(&self) -> &'static str {
        self.name
    }

    pub fn needs_registry(&self) -> bool {
        matches!(self.kind, Kind::Registered)
    }

    pub fn delimiter(&self) -> Option<u8> {
        self.dialect().map(|dialect| dialect.delimiter)
    }

    pub fn columns(&self) -> &[String] {
        self.dialect().map_or(&[], |dialect| &dialect.columns)
    }

    /// Spreadsheets that write `20.000` for twenty thousand can't split cells with commas.
    pub(super) fn may_group_with_points(&self) -> bool {
        self.delimiter().is_some_and(|delimiter| delimiter != b',')
    }

    fn dialect(&self) -> Option<&Dialect> {
        match &self.kind {
            Kind::Delimited(dialect) => Some(dialect),
            _ => None,
        }
    }

    /// What changes the meaning of a field. The encoding doesn't: a topic may move from JSON to
    /// Avro and keep its counts. Checkpoints may hold this, so it must never change.
    pub fn definition(&self) -> String {
        let mut missing: Vec<_> = self.missing.iter().map(|text| quote(text, '\'')).collect();
        missing.sort();
        missing.dedup();
        format!("missing: [{}]", missing.join(", "))
    }

    /// Refuses a field that no row of delimited text can have.
    pub fn check(&self, time: Option<&TimeField>, queries: &[QueryFields]) -> Result<(), String> {
        let Some(dialect) = self.dialect() else {
            return Ok(());
        };
        let can_exist = |source: &Source| match source {
            Source::Value(path) => dialect.position(path).is_some(),
            Source::Key | Source::Header(_) => true,
        };
        let counted = queries.iter().flat_map(QueryFields::expectations);
        let timed = time.into_iter().flat_map(|x| x.field().required_parts());
        let mut fields = counted.map(|(field, _)| field).chain(timed);
        let unknown = fields.find(|field| !field.sources().into_iter().any(can_exist));
        match unknown.map(Expression::plain) {
            None => Ok(()),
            Some(name) if dialect.columns.is_empty() => Err(format!(
                "there is no column {name:?}: name the columns in input.columns, or give a \
                 position such as [0]"
            )),
            Some(name) => {
                let shown = &dialect.columns[..dialect.columns.len().min(MAX_FIELD_NAMES)];
                let shown: Vec<_> = shown.iter().map(|x| x.escape_debug().to_string()).collect();
                let more = if dialect.columns.len() > shown.len() {
                    ", ..."
                } else {
                    ""
                };
                let shown = shown.join(", ");
                Err(format!(
                    "there is no column {name:?}; the columns are {shown}{more}"
                ))
            }
        }
    }
}

fn parse_delimiter(text: &str) -> Result<u8, String> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        b"space" => Ok(b' '),
        b"comma" => Ok(b','),
        b"semicolon" => Ok(b';'),
        b"pipe" => Ok(b'|'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err(format!(
            "delimiter {text:?} is not tab, space, comma, semicolon, pipe or one ASCII character \
             other than a double quote or a line end"
        )),
    }
}
