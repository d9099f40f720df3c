//! What `chh check` has found, and the verdict that follows from it.

use std::io::{self, Write};

use anyhow::{Result, bail};

use crate::terminal::escape;

#[derive(Clone, Copy)]
pub enum Level {
    Ok,
    Note,
    Warning,
    /// Fails the check.
    Problem,
}

/// Every finding is written through this, so the verdict can't contradict one.
#[derive(Default)]
pub struct Findings {
    warnings: usize,
    problems: usize,
}

impl Findings {
    pub fn write(&mut self, out: &mut impl Write, level: Level, text: &str) -> io::Result<()> {
        let label = match level {
            Level::Ok => "ok",
            Level::Note => "note",
            Level::Warning => {
                self.warnings += 1;
                "WARNING"
            }
            Level::Problem => {
                self.problems += 1;
                "PROBLEM"
            }
        };
        writeln!(out, "  {label:<9}{}", escape(text))
    }

    /// Writes nothing, not even the title, if there are no findings.
    pub fn write_section(
        &mut self,
        out: &mut impl Write,
        title: &str,
        findings: &[(Level, String)],
    ) -> io::Result<()> {
        if !findings.is_empty() {
            writeln!(out, "\n{title}")?;
        }
        (findings.iter()).try_for_each(|(level, text)| self.write(out, *level, text))
    }

    pub fn conclude(self, out: &mut impl Write) -> Result<()> {
        match (self.problems, self.warnings) {
            (0, 0) => writeln!(out, "\nNo problems found.")?,
            (0, 1) => writeln!(out, "\nPassed with 1 warning.")?,
            (0, warnings) => writeln!(out, "\nPassed with {warnings} warnings.")?,
            (1, _) => bail!("found 1 problem"),
            (problems, _) => bail!("found {problems} problems"),
        }
        Ok(())
    }
}
