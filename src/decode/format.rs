//! How the input is encoded.

use super::delimited::{Dialect, Quoting};
use super::lines::LineFormat;
use super::nesting::Nesting;
use super::path::{KEY, Path, Source, quote};
use super::query::Expression;
use super::record::Extractor;
use super::{MAX_FIELD_NAMES, QueryFields, Schema, TimeField};

const NAMES: [&str; 11] = [
    "json",
    "csv",
    "tsv",
    "delimited",
    "access-log",
    "key-value",
    "regex",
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
    pub pattern: Option<String>,
    pub unnest: Option<String>,
    /// Fields of text, each with the name of its format.
    pub parse: Vec<(String, String)>,
    /// Values that stand for "no value".
    pub missing: Vec<String>,
    /// How a query's identity spells `missing`, if that differs.
    pub missing_identity: Option<Vec<String>>,
    pub schema: Option<Schema>,
}

#[derive(Clone)]
pub struct Format {
    name: &'static str,
    pub(super) kind: Kind,
    pub(super) nesting: Nesting,
    pub(super) missing: Vec<String>,
    missing_identity: Vec<String>,
    /// Whether the settings name the format, rather than imply it or leave it to the default.
    is_named: bool,
    is_delimiter_named: bool,
}

#[derive(Clone)]
pub(super) enum Kind {
    Json,
    Delimited(Dialect),
    Lines(LineFormat),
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
        let is_pattern_taken = options
            .parse
            .iter()
            .any(|x| x.1.eq_ignore_ascii_case("regex"));
        let implied = match &options.schema {
            Some(schema) => schema.format_name(),
            None if describes_rows => "csv",
            None if options.pattern.is_some() && !is_pattern_taken => "regex",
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
        let rows = |delimiter, quoting| {
            Kind::Delimited(Dialect {
                delimiter,
                quoting,
                columns: options.columns.clone(),
                has_comments: false,
            })
        };
        let kind = match name {
            "csv" => rows(delimiter.unwrap_or(b','), Quoting::Always),
            "tsv" => rows(delimiter.unwrap_or(b'\t'), Quoting::Never),
            "delimited" => rows(
                delimiter.ok_or("format delimited needs a delimiter")?,
                Quoting::Never,
            ),
            _ if describes_rows => {
                return Err(format!(
                    "delimiter and columns are for csv, tsv and delimited, but format is {name}"
                ));
            }
            "json" => Kind::Json,
            "access-log" | "key-value" | "regex" => {
                Kind::Lines(LineFormat::new(name, options.pattern.as_deref())?)
            }
            "msgpack" => Kind::MessagePack,
            "goflow2" => Kind::Goflow2,
            _ => options.schema.clone().map_or(Kind::Registered, Kind::Fixed),
        };
        Ok(Self {
            name,
            kind,
            nesting: Nesting::new(
                options.unnest.as_deref(),
                &options.parse,
                options.pattern.as_deref(),
            )?,
            missing: options.missing.clone(),
            missing_identity: (options.missing_identity.as_ref())
                .unwrap_or(&options.missing)
                .clone(),
            is_named: options.name.is_some() || name == "regex",
            is_delimiter_named: delimiter.is_some(),
        })
    }

    /// The same settings for a file that turns out to have these rows.
    pub fn with_dialect(&self, dialect: Dialect) -> Self {
        let name = if self.dialect().is_some() {
            self.name
        } else {
            "csv"
        };
        self.with_kind(name, Kind::Delimited(dialect))
    }

    /// The same settings for a file that turns out to have these lines.
    pub fn with_lines(&self, format: LineFormat) -> Self {
        self.with_kind(format.name(), Kind::Lines(format))
    }

    /// The same settings for a file that turns out to be JSON.
    pub fn as_json(&self) -> Self {
        self.with_kind("json", Kind::Json)
    }

    /// The same settings for a file that turns out to be MessagePack, or is turned into it.
    pub fn as_message_pack(&self) -> Self {
        self.with_kind("msgpack", Kind::MessagePack)
    }

    /// The same settings for a file that brings its own schema.
    pub fn with_schema(&self, schema: Schema) -> Self {
        self.with_kind(schema.format_name(), Kind::Fixed(schema))
    }

    fn with_kind(&self, name: &'static str, kind: Kind) -> Self {
        Self {
            name,
            kind,
            ..self.clone()
        }
    }

    /// Adds the markers that a file declares for its missing values.
    pub fn with_missing(mut self, markers: &[String]) -> Self {
        self.missing.extend_from_slice(markers);
        self
    }

    pub fn is_named(&self) -> bool {
        self.is_named
    }

    /// The delimiter, unless `columns` is all that the settings say about rows.
    pub fn named_delimiter(&self) -> Option<u8> {
        (self.delimiter()).filter(|_| self.is_named || self.is_delimiter_named)
    }

    pub fn has_lines(&self) -> bool {
        matches!(self.kind, Kind::Lines(_))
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

    pub fn dialect(&self) -> Option<&Dialect> {
        match &self.kind {
            Kind::Delimited(dialect) => Some(dialect),
            _ => None,
        }
    }

    /// What changes the meaning of a field. The encoding doesn't: a topic may move from JSON to
    /// Avro and keep its counts. Checkpoints may hold this, so it must never change.
    pub fn definition(&self) -> String {
        let markers = self.missing_identity.iter();
        let mut missing: Vec<_> = markers.map(|text| quote(text, '\'')).collect();
        missing.sort();
        missing.dedup();
        format!("missing: [{}]", missing.join(", "))
    }

    /// What `input.unnest` and `input.parse` add to the [definition](Self::definition) of a query.
    pub fn nesting_definition(&self, query: &QueryFields, time: Option<&TimeField>) -> String {
        let mut sources = query.sources();
        sources.extend(time.into_iter().flat_map(|time| time.field().sources()));
        self.nesting.definition(&sources)
    }

    /// A warning for each name in use that several columns have.
    pub fn ambiguities(&self, time: Option<&TimeField>, queries: &[QueryFields]) -> Vec<String> {
        let Some(dialect) = self.dialect() else {
            return Vec::new();
        };
        let extractor = Extractor::new(self, time, queries);
        let warning = |name: String| {
            let positions = dialect.named(&name).into_iter();
            let positions: Vec<_> = positions.map(|index| format!("[{index}]")).collect();
            (positions.len() > 1).then(|| {
                format!(
                    "{} columns have the name {name:?}, and the first is used; write {} to choose",
                    positions.len(),
                    positions.join(" or ")
                )
            })
        };
        let paths = extractor.selection().paths().iter();
        paths
            .filter_map(|(path, _)| warning(path.plain()))
            .collect()
    }

    /// Refuses a field that no row of delimited text can have.
    pub fn check(&self, time: Option<&TimeField>, queries: &[QueryFields]) -> Result<(), String> {
        let Some(dialect) = self.dialect() else {
            return Ok(());
        };
        let is_in_column = |path: &Path| path.longest_prefix(|x| dialect.position(x)).is_some();
        let can_exist = |source: &Source| match source {
            Source::Value(path) => {
                is_in_column(path)
                    || is_in_column(&self.nesting.path())
                    || path.after(KEY).is_some()
            }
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
