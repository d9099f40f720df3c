//! Files and standard input as a source of records, as people save them.
//!
//! `open` gives UTF-8, `layout` tells the format, `reader` cuts blocks, and `block` decodes them.

mod block;
mod count;
mod cut;
mod exact;
mod layout;
mod open;
mod reader;
mod ring;
mod spill;
mod table;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use encoding_rs::Encoding;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

use crate::config::{ConfigError, Settings};
use crate::decode::{Reason, Record};
pub use block::{Block, BlockDecoder};
pub use count::Counted;
use open::Input;
pub use reader::Reader;

#[derive(clap::Args)]
pub struct FileArgs {
    /// JSON lines, JSON arrays, CSV or TSV; plain, gzip or zstd; - is standard input
    #[arg(value_name = "FILE", required = true)]
    pub paths: Vec<PathBuf>,
    /// For files that are not UTF-8 or UTF-16, such as windows-1252 or shift_jis
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,
}

pub fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("not an encoding such as utf-8, windows-1252, latin2, shift_jis or gbk")
}

pub struct Files<'a> {
    inputs: Vec<Input>,
    encoding: Option<&'static Encoding>,
    settings: &'a Settings,
    /// Counts bytes as stored. It is drawn only on a terminal.
    progress: ProgressBar,
}

impl<'a> Files<'a> {
    pub fn new(args: &FileArgs, settings: &'a Settings) -> Result<Self> {
        if args.paths.iter().filter(|path| *path == "-").count() > 1 {
            return Err(ConfigError::new("standard input (-) can be read only once").into());
        }
        let inputs = args.paths.iter().map(|path| Input::new(path));
        Ok(Self {
            inputs: inputs.collect::<Result<_>>()?,
            encoding: args.encoding,
            settings,
            progress: ProgressBar::hidden().with_finish(ProgressFinish::AndClear),
        })
    }

    /// Copies pipes to temporary files, so that there can be several passes.
    pub fn rereadable(mut self) -> Result<Self> {
        for input in &mut self.inputs {
            input.spool().with_context(|| {
                format!(
                    "cannot copy {} to a temporary file; TMPDIR sets the folder",
                    input.name
                )
            })?;
        }
        Ok(self)
    }

    /// Begins a pass.
    pub fn reader(&self) -> Reader<'_> {
        Reader::new(self)
    }

    /// One pass, in order, on this thread.
    pub fn for_each_record(&self, mut each: impl FnMut(Result<&Record, Reason>)) -> Result<()> {
        let mut decoder = BlockDecoder::new(self.settings);
        self.for_each_block(|block| decoder.decode(block, |_, record| each(record)))
    }

    pub fn for_each_block(&self, mut each: impl FnMut(&Block) -> Result<()>) -> Result<()> {
        let _bar = self.show_progress();
        let (mut reader, mut buffer) = (self.reader(), Vec::new());
        while let Some(block) = reader.next(buffer)? {
            each(&block)?;
            buffer = block.buffer;
        }
        Ok(())
    }

    fn show_progress(&self) -> Shown<'_> {
        let size: Option<u64> = self.inputs.iter().map(|input| input.size).sum();
        let template = match size {
            Some(_) => "{wide_bar} {bytes}/{total_bytes}, {bytes_per_sec}, {eta} left",
            None => "{spinner} {bytes}, {bytes_per_sec}",
        };
        let style = ProgressStyle::with_template(template).expect("the templates are valid");
        self.progress.set_style(style);
        self.progress.set_length(size.unwrap_or_default());
        self.progress.reset();
        self.progress.set_draw_target(ProgressDrawTarget::stderr());
        if !self.progress.is_hidden() {
            self.progress.enable_steady_tick(Duration::from_millis(200));
        }
        Shown(&self.progress)
    }
}

/// Clears the bar when a pass ends, also by an error.
struct Shown<'a>(&'a ProgressBar);

impl Drop for Shown<'_> {
    fn drop(&mut self) {
        self.0.disable_steady_tick();
        self.0.finish_and_clear();
    }
}
