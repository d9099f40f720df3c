//! The fields and filters of a query.
//!
//! Start with [`QueryFields`], which holds a query's parsed settings. `lexer` and `parser` turn
//! each into an [`Expression`], and [`CompiledQuery`] applies them all to one record after another.

pub mod address;
mod compiled;
mod evaluate;
mod expression;
mod functions;
mod lexer;
mod lookup;
mod mistakes;
mod parser;
mod pattern;
mod predicate;
mod rule;
mod sets;
mod url;
mod uses;
mod weight;

pub(super) use compiled::CompiledQuery;
pub(super) use expression::Expression;
pub use lookup::{Lookup, LookupName, Lookups};
pub use rule::{Change, RuleCondition};
pub use uses::{Role, UNTRACKED, Use, UseId, Wanted};
pub use weight::MAX_DECIMALS;

use super::path::Source;
use crate::sketch::Sets;
use weight::Weight;

/// A query's settings as the user wrote them.
#[derive(Clone, Debug, Default)]
pub struct QueryText {
    pub primary: String,
    pub secondary: String,
    pub weight: Option<String>,
    pub weight_decimals: u8,
    pub sampling_rate: Option<String>,
    pub stats: Option<String>,
    pub filters: Vec<String>,
    /// The tables and databases that they may name.
    pub lookups: Lookups,
}

/// A query's settings, parsed and checked.
#[derive(Clone, Debug)]
pub struct QueryFields {
    text: QueryText,
    primary: Expression,
    secondary: Expression,
    weight: Weight,
    stats: Option<Expression>,
    /// All must hold. None is itself an `and`.
    filters: Vec<Expression>,
    expected_bits: u32,
    uses: Vec<Use>,
    mistakes: Vec<String>,
}

/// The first of every query's [uses](QueryFields::uses) are its keys, and its `stats` if it has it.
const PRIMARY_USE: UseId = 0;
const SECONDARY_USE: UseId = 1;
const STATS_USE: UseId = 2;

impl QueryFields {
    /// An error begins with the name of the setting.
    pub fn new(text: &QueryText) -> Result<Self, String> {
        let number = |name: &str, text: &Option<String>| {
            let parsed = text.as_deref().map(|text| Expression::parse(name, text));
            match parsed.transpose()? {
                Some(Expression::Joined(parts)) => {
                    let parts: Vec<_> = parts.iter().map(Expression::to_string).collect();
                    Err(format!(
                        "{name}: `+` joins the parts of a key and doesn't add; write sum({})",
                        parts.join(", ")
                    ))
                }
                Some(field) if field.has_set() => Err(format!("{name}: {ONLY_KEYS_ARE_SETS}")),
                field => Ok(field),
            }
        };
        let mut fields = Self {
            primary: Expression::parse("primary", &text.primary)?,
            secondary: Expression::parse("secondary", &text.secondary)?,
            weight: Weight {
                field: number("weight", &text.weight)?,
                sampling_rate: number("sampling_rate", &text.sampling_rate)?,
                decimals: text.weight_decimals,
            },
            stats: number("stats", &text.stats)?,
            filters: Vec::new(),
            text: text.clone(),
            expected_bits: 0,
            uses: Vec::new(),
            mistakes: Vec::new(),
        };
        if text.weight_decimals > 0 && text.weight.is_none() {
            return Err("weight_decimals: needs a weight, the field that it describes".into());
        }
        for filter in &text.filters {
            let (filter, mistakes) =
                parser::filter(filter).map_err(|error| format!("filter {error}"))?;
            fields.filters.extend(filter.into_conjuncts());
            fields.mistakes.extend(mistakes);
        }
        for (role, expression) in fields.expressions_mut() {
            (expression
                .check_sets()
                .and_then(|()| expression.attach(&text.lookups)))
            .map_err(|problem| format!("{}: {problem}", role.name()))?;
        }
        fields.list_uses();
        fields.expected_bits = fields.expected().iter().map(|(bit, _)| bit).sum();
        Ok(fields)
    }

    fn list_uses(&mut self) {
        let own = |role, field: &Expression, wanted| Use::new(role, field.to_string(), wanted);
        let mut uses = vec![
            own(Role::Primary, &self.primary, Wanted::Scalar),
            own(Role::Secondary, &self.secondary, Wanted::Scalar),
        ];
        uses.extend((self.stats.iter()).map(|field| own(Role::Stats, field, Wanted::Number)));
        for (role, expression) in self.expressions_mut() {
            expression.list_uses(role, &mut uses);
        }
        self.uses = uses;
    }

    fn expressions_mut(&mut self) -> impl Iterator<Item = (Role, &mut Expression)> {
        let single = [
            (Role::Primary, Some(&mut self.primary)),
            (Role::Secondary, Some(&mut self.secondary)),
            (Role::Weight, self.weight.field.as_mut()),
            (Role::SamplingRate, self.weight.sampling_rate.as_mut()),
            (Role::Stats, self.stats.as_mut()),
        ];
        let single = single.into_iter().filter_map(|(role, x)| Some((role, x?)));
        single.chain(self.filters.iter_mut().map(|x| (Role::Filter, x)))
    }

    pub(super) fn sources(&self) -> Vec<&Source> {
        let optional = [&self.weight.field, &self.weight.sampling_rate, &self.stats];
        let all = [&self.primary, &self.secondary].into_iter();
        let all = all
            .chain(optional.into_iter().flatten())
            .chain(&self.filters);
        all.flat_map(Expression::sources).collect()
    }

    /// Which keys have `[*]`.
    pub fn sets(&self) -> Sets {
        match (self.primary.has_set(), self.secondary.has_set()) {
            (_, true) => Sets::Secondaries,
            (true, false) => Sets::Primaries,
            (false, false) => Sets::None,
        }
    }

    /// The places where the query needs a kind of value.
    pub fn uses(&self) -> &[Use] {
        &self.uses
    }

    /// A warning for each unquoted value in a filter that looks like a mistake.
    pub fn mistakes(&self) -> Vec<String> {
        const SHOWN: usize = 5;
        let shown = self.mistakes.iter().take(SHOWN);
        let mut warnings: Vec<_> = shown.map(|text| format!("in the filter, {text}")).collect();
        if let more @ 1.. = self.mistakes.len() - warnings.len() {
            warnings.push(format!(
                "{more} more of the filter's values look like mistakes"
            ));
        }
        warnings
    }

    pub fn weight_decimals(&self) -> u8 {
        self.weight.decimals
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
            ("weight", &self.weight.field),
            ("sampling_rate", &self.weight.sampling_rate),
            ("stats", &self.stats),
        ] {
            if let Some(field) = field {
                text += &format!("; {name}: {field}");
            }
        }
        if self.weight.decimals > 0 {
            text += &format!("; weight_decimals: {}", self.weight.decimals);
        }
        let mut filters: Vec<_> = self.filters.iter().map(Expression::to_string).collect();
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
        let optional = [&self.weight.field, &self.weight.sampling_rate, &self.stats];
        let counted = [&self.primary, &self.secondary]
            .into_iter()
            .chain(optional.into_iter().flatten())
            .map(|field| (field, false));
        let mut expectations: Vec<(&Expression, bool)> = Vec::new();
        let tested = self.filters.iter().flat_map(|x| x.expected_subjects(true));
        for (field, any_type) in counted.chain(tested) {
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

pub(super) const ONLY_KEYS_ARE_SETS: &str = "[*] is for a primary, a secondary or a filter; to \
    take this from each element of an array, make the elements the records with --unnest";
