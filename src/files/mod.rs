//! Files and standard input as a source of records, as people save them. Start with [`Files`], and
//! with [`count()`] for `chh scan`.
//!
//! `listing` finds the files and `open` decompresses them. `reader` tells each one's kind and has it
//! cut into blocks by `text`, `messages` or `parquet`, and `block` decodes those.

mod archive;
mod avro;
mod block;
mod clues;
mod count;
mod cut;
mod directives;
mod exact;
mod layout;
mod listing;
mod messages;
mod open;
mod parquet;
mod reader;
mod reading;
mod ring;
mod slice;
mod spill;
mod table;
mod text;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use encoding_rs::Encoding;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

use crate::config::Settings;
use crate::decode::{Reason, Record};
pub use block::{Block, BlockDecoder};
pub use clues::Clues;
pub use count::{Counted, count};
pub use exact::count_exactly;
use listing::Listing;
use open::Input;
use reader::Reader;

#[derive(clap::Args)]
pub struct FileArgs {
    /// JSON, tables, logs, Parquet, Avro or MessagePack, compressed or not; a folder, a quoted
    /// pattern, or - for standard input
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
    /// On what was left out of folders.
    note: Option<String>,
    encoding: Option<&'static Encoding>,
    settings: &'a Settings,
    /// Counts bytes as stored. It is drawn only on a terminal.
    progress: ProgressBar,
}

impl<'a> Files<'a> {
    pub fn new(args: &FileArgs, settings: &'a Settings) -> Result<Self> {
        let listing = Listing::new(&args.paths)?;
        Ok(Self {
            note: listing.note(),
            inputs: listing.inputs,
            encoding: args.encoding,
            settings,
            progress: ProgressBar::hidden().with_finish(ProgressFinish::AndClear),
        })
    }

    /// Copies pipes to temporary files, so that there can be several passes.
    pub fn rereadable(mut self) -> Result<Self> {
        for input in &mut self.inputs {
            input.spool().with_context(|| input.name.clone())?;
        }
        Ok(self)
    }

    /// One pass, in order, on this thread.
    pub fn for_each_record(&self, mut each: impl FnMut(Result<&Record, Reason>)) -> Result<()> {
        let mut decoder = BlockDecoder::new(self.settings);
        let _bar = self.show_progress();
        self.for_first_blocks(|block| {
            decoder
                .decode(block, |_, record| each(record))
                .map(|()| true)
        })
    }

    /// Goes on as long as `each` returns true.
    pub fn for_first_blocks(&self, mut each: impl FnMut(&Block) -> Result<bool>) -> Result<()> {
        let (mut reader, mut buffer, mut goes_on) = (Reader::new(self), Vec::new(), true);
        while goes_on && let Some(portion) = reader.next(buffer)? {
            buffer = portion.for_each_block(|block| {
                goes_on = each(block)?;
                Ok(goes_on)
            })?;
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
