//! From the paths, folders and patterns on a command line to the files that they stand for.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use glob::MatchOptions;

use super::open::Input;
use crate::config::ConfigError;

#[derive(Default)]
pub struct Listing {
    pub inputs: Vec<Input>,
    /// What a folder holds beside its files of records.
    left_out: Vec<PathBuf>,
    /// Real paths, so that a link such as `current.log` doesn't count a file twice.
    found: HashSet<PathBuf>,
}

impl Listing {
    pub fn new(paths: &[PathBuf]) -> Result<Self> {
        if paths.iter().filter(|path| *path == "-").count() > 1 {
            return Err(ConfigError::new("standard input (-) can be read only once").into());
        }
        let mut listing = Self::default();
        for path in paths {
            let pattern = path.to_str().filter(|text| text.contains(['*', '?', '[']));
            let found = match pattern {
                _ if path != "-" && path.is_dir() => vec![path.clone()],
                Some(pattern) if !path.exists() => matches_of(pattern)?,
                _ => {
                    listing.inputs.push(Input::new(path)?);
                    listing.found.extend(path.canonicalize());
                    continue;
                }
            };
            found.iter().try_for_each(|path| listing.add(path))?;
        }
        if let ([], Some(path)) = (&listing.inputs[..], paths.first()) {
            bail!("there is no file to read in the folder {}", path.display());
        }
        Ok(listing)
    }

    /// Adds a file, or the files in and below a folder in the order of their names.
    fn add(&mut self, path: &Path) -> Result<()> {
        let unreadable = || format!("cannot read {}", path.display());
        if !(self.found).insert(path.canonicalize().with_context(unreadable)?) {
            return Ok(());
        }
        if path.is_file() {
            self.inputs.push(Input::new(path)?);
        } else if path.is_dir() {
            let entries = path.read_dir().with_context(unreadable)?;
            let paths = entries.map(|entry| Ok(entry?.path()));
            let mut paths: Vec<_> = paths.collect::<Result<_>>().with_context(unreadable)?;
            paths.sort();
            for path in paths {
                match is_hidden(&path.file_name().unwrap_or_default().to_string_lossy()) {
                    true => self.left_out.push(path),
                    false => self.add(&path)?,
                }
            }
        } else {
            // Opening a pipe would wait for a writer.
            self.left_out.push(path.to_owned());
        }
        Ok(())
    }

    pub fn note(&self) -> Option<String> {
        let names = self.left_out.iter().map(|path| path.display().to_string());
        left_out_note(&names.collect::<Vec<_>>())
    }
}

/// Spark and Hadoop begin the names of their markers and checksums so.
pub fn is_hidden(name: &str) -> bool {
    name.starts_with(['.', '_'])
}

pub fn left_out_note(names: &[String]) -> Option<String> {
    let others = match names.len() {
        0 => return None,
        1 => " is".to_owned(),
        all => format!(" and {} more are", all - 1),
    };
    Some(format!(
        "{}{others} left out, for a name that begins with . or _ or for being no plain file",
        names[0]
    ))
}

fn matches_of(pattern: &str) -> Result<Vec<PathBuf>> {
    let options = MatchOptions {
        require_literal_leading_dot: true,
        ..MatchOptions::new()
    };
    let paths = glob::glob_with(pattern, options)
        .with_context(|| format!("{pattern} is neither a file nor a pattern"))?;
    let paths: Vec<_> = paths.collect::<Result<_, _>>()?;
    if paths.is_empty() {
        bail!("no file matches {pattern}");
    }
    Ok(paths)
}
