//! Parquet files. The columns in use are read and put together again as rows of MessagePack, so
//! that fields, arrays and times mean the same here as in every other format. Flat columns of
//! the commonest types skip that step.

mod column;
mod shape;

use std::io::{BufReader, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use bytes::Bytes;
use indicatif::ProgressBar;
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, FileReader, Length, SerializedFileReader};

use super::block::{BLOCK_RECORDS, Content};
use super::slice::Slice;
use crate::config::Settings;
use crate::decode::{Columns, ColumnsBuilder, Decoder};
use column::Column;
use shape::Shape;

const DAMAGED: &str = "its Parquet is damaged, cut short or of a kind that is not supported";

pub struct ParquetFile {
    table: Arc<Table>,
    next_group: usize,
    next_row: u64,
}

struct Table {
    reader: SerializedFileReader<Slice>,
    shape: Shape,
    /// The names of the columns in use, if none is in a structure or a list.
    flat_names: Option<Vec<String>>,
}

pub struct RowGroup {
    table: Arc<Table>,
    index: usize,
    /// Counted from 1 in the file.
    pub first_row: u64,
}

/// The rows of a group that are still to be read.
pub struct Rows {
    table: Arc<Table>,
    columns: Vec<Column>,
    unread: usize,
}

impl ParquetFile {
    pub fn open(file: Slice, settings: &Settings) -> Result<Self> {
        let reader = guarded(|| Ok(SerializedFileReader::new(file)?))?;
        let (input, fields) = (&settings.input, settings.fields());
        let format = input.format.as_message_pack();
        let in_use = match fields.is_empty() {
            true => vec![Vec::new()],
            false => Decoder::new(&format, input.timestamp.as_ref(), &fields).paths_in_use(),
        };
        let schema = reader.metadata().file_metadata().schema();
        let shape = guarded(|| Shape::new(schema, &in_use))?;
        let columns = reader.metadata().file_metadata().schema_descr().columns();
        let flat_name = |&index: &usize| {
            let column = columns.get(index)?;
            let is_flat = column.path().parts().len() == 1 && column.max_rep_level() == 0;
            is_flat.then(|| column.name().to_owned())
        };
        // With no query, the rows themselves are asked for their fields.
        let flat_names =
            (!fields.is_empty()).then(|| shape.columns.iter().map(flat_name).collect());
        let flat_names = flat_names.flatten();
        Ok(Self {
            table: Arc::new(Table {
                reader,
                shape,
                flat_names,
            }),
            next_group: 0,
            next_row: 1,
        })
    }

    pub fn field_names(&self) -> Vec<String> {
        self.table.shape.field_names.clone()
    }

    pub fn first(&self) -> Option<RowGroup> {
        let groups = self.table.reader.metadata().row_groups();
        Some(RowGroup {
            table: Arc::clone(&self.table),
            index: groups.iter().position(|group| group.num_rows() > 0)?,
            first_row: 1,
        })
    }

    pub fn next(&mut self, progress: &ProgressBar) -> Option<RowGroup> {
        let metadata = (self.table.reader.metadata().row_groups()).get(self.next_group)?;
        let group = RowGroup {
            table: Arc::clone(&self.table),
            index: self.next_group,
            first_row: self.next_row,
        };
        self.next_group += 1;
        self.next_row = (self.next_row).saturating_add_signed(metadata.num_rows());
        let sizes = metadata.columns().iter().map(|x| x.compressed_size());
        progress.inc(sizes.fold(0, u64::saturating_add_signed));
        Some(group)
    }
}

impl RowGroup {
    pub fn rows(&self) -> Result<Rows> {
        guarded(|| {
            let group = self.table.reader.get_row_group(self.index)?;
            let column = |&index: &usize| {
                let descriptor = group.metadata().column(index).column_descr();
                Ok(Column::new(group.get_column_reader(index)?, descriptor))
            };
            let columns = self.table.shape.columns.iter().map(column);
            Ok(Rows {
                table: Arc::clone(&self.table),
                columns: columns.collect::<Result<_>>()?,
                unread: group.metadata().num_rows().try_into()?,
            })
        })
    }
}

impl Rows {
    /// `None` after the last row.
    pub fn next(&mut self, buffer: &mut Vec<u8>) -> Result<Option<Content>> {
        let count = self.unread.min(BLOCK_RECORDS);
        if count == 0 {
            return Ok(None);
        }
        self.unread -= count;
        buffer.clear();
        guarded(|| {
            for column in &mut self.columns {
                ensure!(column.read(count)? == count, "a column has too few rows");
            }
            if let Some(columns) = self.as_flat(count) {
                return Ok(Some(Content::Columns(columns)));
            }
            let mut ends = Vec::with_capacity(count);
            for _ in 0..count {
                self.table.shape.write_row(&mut self.columns, buffer);
                ends.push(buffer.len());
            }
            let agree = self.columns.iter().all(Column::is_used_up);
            ensure!(agree, "its columns disagree");
            let is_cut = false;
            Ok(Some(Content::Messages { ends, is_cut }))
        })
    }

    fn as_flat(&self, rows: usize) -> Option<Columns> {
        let mut builder = ColumnsBuilder::default();
        for (name, column) in self.table.flat_names.as_ref()?.iter().zip(&self.columns) {
            builder.begin_column(name, rows);
            column.add_to(&mut builder).then_some(())?;
        }
        builder.finish(rows)
    }
}

/// The `parquet` crate may meet some kinds of damage with a panic.
fn guarded<T>(read: impl FnOnce() -> Result<T>) -> Result<T> {
    let result = catch_unwind(AssertUnwindSafe(read));
    (result.unwrap_or_else(|_| Err(anyhow!("it cannot be decoded")))).context(DAMAGED)
}

impl Length for Slice {
    fn len(&self) -> u64 {
        self.length()
    }
}

impl ChunkReader for Slice {
    type T = BufReader<Self>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(BufReader::new(self.part(start, u64::MAX)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        let mut part = self.part(start, length as u64);
        if part.length() < length as u64 {
            return Err(ParquetError::EOF("a page runs past the end".into()));
        }
        let mut bytes = vec![0; length];
        part.read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}
