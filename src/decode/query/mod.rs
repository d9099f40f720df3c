//! The fields and filters of a query.

mod bound;
mod expression;
mod filter;
mod rollup;
mod syntax;

pub(super) use bound::Bound;
pub(super) use expression::Expression;

use filter::Filter;

/// A query's settings as the user wrote them.
#[derive(Clone, Debug, Default)]
pub struct QueryText {
    pub primary: String,
    pub secondary: String,
    pub weight: Option<String>,
    pub sampling_rate: Option<String>,
    pub stats: Option<String>,
    pub filters: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct QueryFields {
    text: QueryText,
    primary: Expression,
    secondary: Expression,
    weight: Option<Expression>,
    sampling_rate: Option<Expression>,
    stats: Option<Expression>,
    filters: Vec<Filter>,
    expected_bits: u32,
}

impl QueryFields {
    pub fn new(text: &QueryText) -> Result<Self, String> {
        let key = |name: &str, text: &str| {
            Expression::parse(text).map_err(|problem| format!("{name} {text:?}: {problem}"))
        };
        let number = |name: &str, text: &Option<String>| {
            let parse = |text| {
                Expression::parse_single(text)
                    .map_err(|problem| format!("{name} {text:?}: {problem}"))
            };
            text.as_deref().map(parse).transpose()
        };
        let filter = |text: &String| {
            Filter::parse(text).map_err(|problem| format!("filter {text:?}: {problem}"))
        };
        let mut fields = Self {
            primary: key("primary", &text.primary)?,
            secondary: key("secondary", &text.secondary)?,
            weight: number("weight", &text.weight)?,
            sampling_rate: number("sampling_rate", &text.sampling_rate)?,
            stats: number("stats", &text.stats)?,
            filters: text.filters.iter().map(filter).collect::<Result<_, _>>()?,
            text: text.clone(),
            expected_bits: 0,
        };
        fields.expected_bits = fields.expected().iter().map(|(bit, _)| bit).sum();
        Ok(fields)
    }

    /// The masks of all [expected](Self::expected) fields together.
    #[inline]
    pub fn expected_bits(&self) -> u32 {
        self.expected_bits
    }

    pub fn primary_text(&self) -> &str {
        &self.text.primary
    }

    pub fn secondary_text(&self) -> &str {
        &self.text.secondary
    }

    pub fn weight_text(&self) -> Option<&str> {
        self.text.weight.as_deref()
    }

    pub fn stats_text(&self) -> Option<&str> {
        self.text.stats.as_deref()
    }

    /// All that decides what is counted, whatever the spacing, quoting or order of filters.
    /// Checkpoints hold it, so it must never change.
    pub fn definition(&self) -> String {
        let mut text = format!("primary: {}; secondary: {}", self.primary, self.secondary);
        for (name, field) in [
            ("weight", &self.weight),
            ("sampling_rate", &self.sampling_rate),
            ("stats", &self.stats),
        ] {
            if let Some(field) = field {
                text += &format!("; {name}: {field}");
            }
        }
        let mut filters: Vec<_> = self.filters.iter().map(Filter::to_string).collect();
        filters.sort();
        filters.dedup();
        for filter in filters {
            text += &format!("; filter: {filter}");
        }
        text
    }

    /// The fields whose absence from every record suggests a misspelling, each with the mask that
    /// stands for it in [`crate::decode::Record::present`].
    pub fn expected(&self) -> Vec<(u32, String)> {
        let expectations = self.expectations().into_iter().enumerate();
        expectations
            .map(|(position, (field, _))| (1 << position, field.plain()))
            .collect()
    }

    /// Each with whether an object or an array will do.
    pub(super) fn expectations(&self) -> Vec<(&Expression, bool)> {
        let optional = [&self.weight, &self.sampling_rate, &self.stats];
        let counted = [&self.primary, &self.secondary]
            .into_iter()
            .chain(optional.into_iter().flatten())
            .map(|field| (field, false));
        let mut expectations: Vec<(&Expression, bool)> = Vec::new();
        for (field, any_type) in counted.chain(self.filters.iter().filter_map(Filter::expectation))
        {
            for part in field.required_parts() {
                let is_new = |(known, _): &(&Expression, bool)| known.plain() != part.plain();
                if expectations.iter().all(is_new) {
                    expectations.push((part, any_type));
                }
            }
        }
        expectations.truncate(u32::BITS as usize);
        expectations
    }
}
