//! The tables under `alerts`.

use std::collections::BTreeMap;
use std::time::Duration;

use super::layers::Layers;
use super::{ConfigError, Query, values};
use crate::decode::{Lookups, RuleCondition};

const DEFAULT_MAX_ALERTS: usize = 100;
/// chh gives each alert these labels itself.
const OWN_LABELS: [&str; 4] = ["alertname", "query", "key", "capped"];

#[derive(Clone)]
pub struct AlertRule {
    pub name: String,
    pub query: String,
    pub when: RuleCondition,
    /// What each of the condition's fields is.
    pub fields: Vec<HitterField>,
    /// The setting `for`.
    pub hold_for: Duration,
    pub keep_firing_for: Duration,
    pub max_alerts: usize,
    pub labels: BTreeMap<String, String>,
    /// Signs that the rule doesn't mean what its author thinks.
    pub warnings: Vec<String>,
}

/// What a rule can ask about a listed primary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HitterField {
    Key,
    Count,
    MaxCount,
    Share,
    Rate,
    OwnCount,
    OwnShare,
    OwnRate,
    New,
    ShareChange,
    Distinct,
    TopKey,
    TopShare,
    Stats(Statistic),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Statistic {
    Count,
    Mean,
    Variance,
    Min,
    Max,
    P50,
    P90,
    P99,
}

const FIELDS: [(&str, HitterField); 21] = [
    ("key", HitterField::Key),
    ("count", HitterField::Count),
    ("max_count", HitterField::MaxCount),
    ("share", HitterField::Share),
    ("rate", HitterField::Rate),
    ("own.count", HitterField::OwnCount),
    ("own.share", HitterField::OwnShare),
    ("own.rate", HitterField::OwnRate),
    ("new", HitterField::New),
    ("share_change", HitterField::ShareChange),
    ("distinct", HitterField::Distinct),
    ("top.key", HitterField::TopKey),
    ("top.share", HitterField::TopShare),
    ("stats.count", HitterField::Stats(Statistic::Count)),
    ("stats.mean", HitterField::Stats(Statistic::Mean)),
    ("stats.variance", HitterField::Stats(Statistic::Variance)),
    ("stats.min", HitterField::Stats(Statistic::Min)),
    ("stats.max", HitterField::Stats(Statistic::Max)),
    ("stats.p50", HitterField::Stats(Statistic::P50)),
    ("stats.p90", HitterField::Stats(Statistic::P90)),
    ("stats.p99", HitterField::Stats(Statistic::P99)),
];

pub fn read(
    layers: &Layers,
    queries: &[Query],
    lookups: &Lookups,
) -> Result<Vec<AlertRule>, ConfigError> {
    let names = layers.names_in("alerts").into_iter();
    names
        .map(|name| rule(layers, name, queries, lookups))
        .collect()
}

fn rule(
    layers: &Layers,
    name: String,
    queries: &[Query],
    lookups: &Lookups,
) -> Result<AlertRule, ConfigError> {
    let key = |setting: &str| format!("alerts.{name}.{setting}");
    let query = query_of(layers.text(&key("query"))?, queries)
        .map_err(|problem| layers.error(&key("query"), problem))?;
    let refuse = |problem: String| layers.error(&key("when"), problem);
    let when = (layers.get(&key("when"), |text| RuleCondition::parse(text, lookups))?)
        .ok_or_else(|| refuse("is required, as in when = \"share > 20%\"".into()))?;
    let fields = when.fields().iter().map(|name| field(name, query));
    let fields = fields.collect::<Result<Vec<_>, _>>().map_err(refuse)?;
    let mut warnings = when.mistakes().to_vec();
    for (field, symbol, bound) in when.bounds() {
        let comparison = (when.fields()[field].as_str(), symbol, bound);
        warnings.extend(check_bound(fields[field], comparison, query).map_err(refuse)?);
    }
    let duration = |setting| layers.get(&key(setting), values::duration);
    Ok(AlertRule {
        query: query.name.clone(),
        when,
        fields,
        hold_for: duration("for")?.unwrap_or_default(),
        keep_firing_for: duration("keep_firing_for")?.unwrap_or_default(),
        max_alerts: (layers.get(&key("max_alerts"), values::whole(1..=1000))?)
            .unwrap_or(DEFAULT_MAX_ALERTS),
        labels: labels(layers, &key("labels."))?,
        warnings,
        name,
    })
}

fn query_of<'a>(name: Option<&str>, queries: &'a [Query]) -> Result<&'a Query, String> {
    let found = match (name, queries) {
        (None, [only]) => Some(only),
        (name, _) => {
            let name = name.unwrap_or(super::flags::DEFAULT_QUERY);
            queries.iter().find(|query| query.name == name)
        }
    };
    found.ok_or_else(|| {
        let names: Vec<_> = queries.iter().map(|query| query.name.as_str()).collect();
        format!("must name one of the queries {}", names.join(", "))
    })
}

fn field(name: &str, query: &Query) -> Result<HitterField, String> {
    let Some(&(_, field)) = FIELDS.iter().find(|(known, _)| *known == name) else {
        return Err(format!(
            "{name} is not one of {}. A rule sees a listed primary, which is `key`, and not the \
             records",
            FIELDS.map(|(name, _)| name).join(", ")
        ));
    };
    let needed = match field {
        HitterField::OwnCount | HitterField::OwnShare | HitterField::OwnRate
            if !query.shape.hierarchies().primary.is_some() =>
        {
            "primary_hierarchy (--primary-hierarchy)"
        }
        HitterField::Rate | HitterField::OwnRate | HitterField::New | HitterField::ShareChange
            if query.windowing.is_none() =>
        {
            "a window (--window)"
        }
        HitterField::Distinct if !query.shape.has_distinct() => "distinct = true (--distinct)",
        HitterField::Stats(_) if !query.shape.has_stats() => "stats (--stats)",
        _ => return Ok(field),
    };
    Err(format!("{name} needs {needed} in the query {}", query.name))
}

/// Refuses a comparison that is sure to be a mistake, and gives a warning for a doubtful one.
fn check_bound(
    field: HitterField,
    (name, symbol, bound): (&str, &str, f64),
    query: &Query,
) -> Result<Option<String>, String> {
    use HitterField::{OwnShare, Share, ShareChange, TopShare};
    if matches!(field, Share | OwnShare | ShareChange | TopShare) && bound.abs() > 1.0 {
        return Err(format!(
            "{name} is at most 1; for a percentage write {name} {symbol} {bound}%"
        ));
    }
    let (setting, threshold) = match field {
        Share | OwnShare => ("primary_threshold", query.thresholds.primary()),
        TopShare => ("secondary_threshold", query.thresholds.secondary()),
        _ => return Ok(None),
    };
    Ok((bound < threshold).then(|| {
        format!(
            "{name} {symbol} {bound} can miss keys, because the query lists only those above its \
             {setting} of {threshold}; lower that"
        )
    }))
}

fn labels(layers: &Layers, prefix: &str) -> Result<BTreeMap<String, String>, ConfigError> {
    let mut labels = BTreeMap::new();
    for key in layers.keys_under(prefix) {
        let name = &key[prefix.len()..];
        let is_legal = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
            && name.starts_with(|c: char| !c.is_ascii_digit());
        if !is_legal || OWN_LABELS.contains(&name) {
            let problem = format!(
                "a label's name takes letters, digits and '_', and must not be one of {}",
                OWN_LABELS.join(", ")
            );
            return Err(layers.error(key, problem));
        }
        labels.extend(layers.string(key)?.map(|value| (name.to_owned(), value)));
    }
    Ok(labels)
}

#[cfg(test)]
mod tests {
    use crate::config::from_toml;

    fn warnings(rule: &str) -> Result<Vec<String>, String> {
        let text = format!("queries.q = {{ primary = 'a', secondary = 'b' }}\n[alerts.r]\n{rule}");
        let settings = from_toml(&text).map_err(|error| error.to_string())?;
        Ok(settings.alerts[0].warnings.clone())
    }

    #[test]
    fn a_rule_that_cannot_work_is_refused_with_the_way_out() {
        for (rule, words) in [
            ("for = '1m'", "alerts.r.when: is required"),
            ("when = 'shar > 20%'", "shar is not one of key, count"),
            ("when = 'rate > 5'", "rate needs a window"),
            ("when = 'new and count > 1'", "new needs a window"),
            ("when = 'own.share > 5%'", "needs primary_hierarchy"),
            ("when = 'distinct > 5'", "distinct = true"),
            ("when = 'stats.p99 > 5'", "needs stats"),
            ("when = 'share > 20'", "write share > 20%"),
            ("when = 'key in table(ours)'", "tables.ours.file"),
            (
                "when = 'count > 1'\nquery = 'other'",
                "one of the queries q",
            ),
            ("when = 'count > 1'\nlabels.key = 'x'", "must not be one of"),
            ("when = 'count > 1'\nlabels.a-b = 'x'", "takes letters"),
        ] {
            let error = warnings(rule).expect_err(rule);
            assert!(error.contains(words), "{error}");
        }
    }

    #[test]
    fn a_share_below_the_threshold_gets_a_warning() {
        assert!(warnings("when = 'share >= 1%'").unwrap().is_empty());
        assert!(warnings("when = 'share > 0.5%'").unwrap()[0].contains("primary_threshold"));
    }
}
