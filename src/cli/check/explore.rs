//! `chh check` with no query: it lists the fields, and suggests one.

use std::io::{self, Write};

use anyhow::Result;

use super::findings::{Findings, Level};
use super::survey::Survey;
use super::{messages, suggestion};
use crate::config::InputSettings;
use crate::decode::Format;
use crate::files::{Block, BlockDecoder, Clues, Files};
use crate::kafka::Sample;
use crate::terminal::escape;
use crate::terminal::units::grouped;

/// Listing a record's fields is slow.
const RECORDS_LISTED: usize = 200;

/// What was found in some records, and how to read them.
pub struct Exploration {
    survey: Survey,
    format: &'static str,
    command: &'static str,
    /// Those that the format needs.
    flags: Vec<String>,
}

impl Exploration {
    /// Looks at the first block. `None` if there is none.
    pub fn of_files(files: &Files, clues: &mut Clues) -> Result<Option<Self>> {
        let mut found = None;
        files.for_first_blocks(|block| {
            let survey = survey_block(block, clues)?;
            let is_empty = survey.records + survey.invalid == 0;
            found = (!is_empty).then(|| Self {
                survey,
                format: block.origin.layout.format.name(),
                command: "scan",
                flags: Vec::new(),
            });
            Ok(is_empty)
        })?;
        Ok(found)
    }

    pub fn of_messages(samples: &[Sample], input: &InputSettings) -> Result<Self> {
        let survey_as = |format: &Format| {
            let names = messages::decode(samples, (input, format), &[], |_, _| {})?;
            Survey::new(names.concat(), |queries, each| {
                messages::decode(samples, (input, format), &queries, |_, x| each(x)).map(drop)
            })
        };
        let mut found = Self {
            survey: survey_as(&input.format)?,
            format: input.format.name(),
            command: "run",
            flags: Vec::new(),
        };
        if found.survey.invalid > found.survey.records
            && let Some(format) = messages::likelier_format(samples, &input.format)
        {
            (found.format, found.flags) = (format.name(), messages::flags_for(&format, input));
            if !format.needs_registry() || input.registry.is_some() {
                found.survey = survey_as(&format)?;
            }
        }
        Ok(found)
    }

    pub fn write(
        mut self,
        out: &mut impl Write,
        with_examples: bool,
        findings: &mut Findings,
    ) -> io::Result<()> {
        let Survey {
            records, invalid, ..
        } = self.survey;
        let (query, format) = (suggestion::flags(&self.survey), self.format);
        if query.is_empty() {
            let advice = match &self.flags[..] {
                [] => "name the format with --format, --schema-file or --pattern".into(),
                flags => format!("give {}", flags.join(" ")),
            };
            let text = format!(
                "no field could be read from {} records: {advice}",
                records + invalid
            );
            return findings.write_section(out, "Fields", &[(Level::Problem, text)]);
        }
        writeln!(out, "\nFields of {} records in {format}", grouped(records))?;
        self.survey.write(out, with_examples)?;
        if invalid > (records + invalid) / 100 {
            let level = match invalid > (records + invalid) / 10 {
                true => Level::Problem,
                false => Level::Warning,
            };
            let text = format!("{invalid} more records are not valid {format}");
            findings.write(out, level, &text)?;
        }
        self.flags.extend(query);
        let arguments = std::env::args_os().map(|x| x.to_string_lossy().into_owned());
        let line = suggestion::command_line(arguments.collect(), self.command, &self.flags);
        writeln!(out, "\nThere is no query yet. Try:\n  {}", escape(&line))
    }
}

fn survey_block(block: &Block, clues: &mut Clues) -> Result<Survey> {
    let (mut decoder, mut positions) = (BlockDecoder::for_fields(Vec::new()), Vec::new());
    decoder.decode(block, |position, record| {
        positions.extend(record.is_ok().then_some(position));
    })?;
    clues.note_guesses(block, &mut decoder);
    positions.dedup();
    let listed = positions
        .iter()
        .step_by(positions.len() / RECORDS_LISTED + 1);
    let names = listed.flat_map(|&position| decoder.field_names(block, position));
    Survey::new(names.collect(), |queries, each| {
        BlockDecoder::for_fields(queries).decode(block, |_, record| each(record))
    })
}
