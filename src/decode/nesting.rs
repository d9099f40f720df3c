//! The settings that find records and fields within a message: `input.unnest` and `input.parse`.

use super::lines::{LineFormat, LineParser};
use super::path::{ITEM, KEY, Path, Source, Step};
use super::query::Expression;
use super::selection::{Node, Selection};

/// Each field is looked for at every level.
const MAX_LEVELS: usize = 16;

#[derive(Clone, Default)]
pub struct Nesting {
    /// The step to each array. One that lies directly within another has none.
    levels: Vec<Option<Step>>,
    parsed: Vec<(Source, LineFormat)>,
}

impl Nesting {
    /// `parse` has fields with the names of their formats, and `pattern` is for the format `regex`.
    pub fn new(
        unnest: Option<&str>,
        parse: &[(String, String)],
        pattern: Option<&str>,
    ) -> Result<Self, String> {
        let mut nesting = Self {
            levels: unnest.map(levels).transpose()?.unwrap_or_default(),
            parsed: Vec::new(),
        };
        for (field, format) in parse {
            let Expression::Field(source, _) = Expression::parse("input.parse", field)? else {
                return Err(format!("input.parse: {field:?} is not a field's name"));
            };
            // Paths go on into JSON without being told to.
            if !format.eq_ignore_ascii_case("json") {
                let format = LineFormat::new(&format.to_ascii_lowercase(), pattern);
                let format = format.map_err(|problem| format!("input.parse.{field}: {problem}"))?;
                nesting
                    .parsed
                    .push((nesting.in_current_element(source), format));
            }
        }
        Ok(nesting)
    }

    /// `events[*].message` is `events.message` once `events` is unnested. Names are listed in the
    /// first spelling before that, and so suggestions have it.
    fn in_current_element(&self, source: Source) -> Source {
        let Source::Value(Path(steps)) = source else {
            return source;
        };
        let (mut steps, mut kept) = (steps.into_iter().peekable(), Vec::new());
        for level in self.levels.iter().map_while(Option::as_ref) {
            let Some(step) = steps.next_if_eq(level) else {
                break;
            };
            kept.push(step);
            steps.next_if_eq(&Step::Each);
        }
        Source::Value(Path(kept.into_iter().chain(steps).collect()))
    }

    /// Whether `source` is the element of an unnested array, which any field may be in.
    fn is_element(&self, source: &Source) -> bool {
        let is_it = |path: &Path| self.levels.contains(&path.0.last().cloned());
        matches!(source, Source::Value(path) if is_it(path) || path.last_name() == Some(ITEM))
    }

    pub fn levels(&self) -> &[Option<Step>] {
        &self.levels
    }

    pub fn is_parsed(&self, name: &str) -> bool {
        let is_it =
            |source: &Source| matches!(source, Source::Value(x) if x.last_name() == Some(name));
        self.parsed.iter().any(|(source, _)| is_it(source))
    }

    /// The arrays as a path, with `[*]` after each.
    pub fn path(&self) -> Path {
        let steps = |step: &Option<Step>| step.clone().into_iter().chain([Step::Each]);
        Path(self.levels.iter().flat_map(steps).collect())
    }

    /// Call it after every field has been added.
    pub fn line_parsers(&self, selection: &mut Selection) -> Vec<(Node, LineParser)> {
        let mut parsers = Vec::new();
        for (source, format) in &self.parsed {
            for node in selection.add_passage(source) {
                parsers.push((node, LineParser::new(format, selection, node)));
            }
        }
        parsers
    }

    /// What these settings change about a query with these fields; empty if nothing. Checkpoints
    /// hold it, so it must never change.
    pub fn definition(&self, fields: &[&Source]) -> String {
        let mut parts = Vec::new();
        for (source, format) in &self.parsed {
            if self.is_element(source) || fields.iter().any(|field| may_pass_through(field, source))
            {
                let pattern = match format {
                    LineFormat::Regex(regex) => format!(" {}", regex.as_str()),
                    _ => String::new(),
                };
                parts.push(format!("; parse: {source} as {}{pattern}", format.name()));
            }
        }
        parts.sort();
        if !self.levels.is_empty() {
            parts.push(format!("; unnest: {}", Source::Value(self.path())));
        }
        parts.concat()
    }
}

fn may_pass_through(field: &Source, parsed: &Source) -> bool {
    match (field, parsed) {
        (Source::Value(field), Source::Value(parsed)) => match parsed.last_name() {
            None => true,
            Some(name) => field.0[..field.0.len() - 1].contains(&Step::Name(name.into())),
        },
        (Source::Value(field), Source::Key) => field.after(KEY).is_some(),
        (Source::Header(field), Source::Header(parsed)) => field.starts_with(parsed),
        _ => false,
    }
}

fn levels(text: &str) -> Result<Vec<Option<Step>>, String> {
    let refusal = || format!("unnest: {text:?} is not a path to an array, like records or a.b");
    let Expression::Field(Source::Value(path), _) = Expression::parse("unnest", text)? else {
        return Err(refusal());
    };
    let (mut levels, mut has_named_array) = (Vec::new(), false);
    for step in path.0 {
        let is_named = step != Step::Each;
        match step {
            Step::Where(..) => return Err(refusal()),
            Step::Each if has_named_array => {}
            Step::Each => levels.push(None),
            step => levels.push(Some(step)),
        }
        has_named_array = is_named;
    }
    match levels.len() {
        ..=MAX_LEVELS => Ok(levels),
        _ => Err(format!("unnest: it has over {MAX_LEVELS} levels")),
    }
}
