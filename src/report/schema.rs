//! Keeps the JSON Schemas in `docs/` equal to what the types write.

use std::path::Path;
use std::{env, fs};

use schemars::JsonSchema;
use schemars::generate::SchemaSettings;

use super::{AlertEvent, Report, Row};

fn assert_current<T: JsonSchema>(file: &str) {
    let generator = SchemaSettings::draft2020_12()
        .for_serialize()
        .into_generator();
    let schema =
        serde_json::to_string_pretty(&generator.into_root_schema_for::<T>()).unwrap() + "\n";
    assert!(
        !schema.contains(r#""additionalProperties": false"#),
        "fields may be added later"
    );

    let path = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("docs")
        .join(file);
    if env::var_os("UPDATE_SCHEMAS").is_some() {
        fs::write(&path, &schema).unwrap();
    }
    let parse = |text: &str| serde_json::from_str::<serde_json::Value>(text).unwrap();
    assert!(
        parse(&fs::read_to_string(&path).unwrap()) == parse(&schema),
        "docs/{file} is out of date; run UPDATE_SCHEMAS=1 cargo test --lib report::schema"
    );
}

#[test]
fn report_schema_is_current() {
    assert_current::<Report>("report.schema.json");
}

#[test]
fn row_schema_is_current() {
    assert_current::<Row>("row.schema.json");
}

#[test]
fn alert_schema_is_current() {
    assert_current::<AlertEvent>("alert.schema.json");
}
