//! One column of a row group, a batch of rows at a time, and its values as MessagePack.

use anyhow::Result;
use jiff::{SignedDuration, civil};
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{
    BoolType, ByteArrayType, DataType, DoubleType, FixedLenByteArrayType, FloatType, Int32Type,
    Int64Type, Int96Type,
};
use parquet::schema::types::ColumnDescriptor;

use crate::decode::{ColumnsBuilder, push_date, push_decimal, push_uuid};

const NANOSECONDS: i64 = 1_000_000_000;
const CIVIL_EPOCH: civil::DateTime = civil::datetime(1970, 1, 1, 0, 0, 0, 0);

pub struct Column {
    values: Values,
    meaning: Meaning,
    levels: Levels,
    /// How many levels and values the batch has, and how many of each are used.
    batch: (usize, usize),
    used: (usize, usize),
}

/// Each is empty for a column in which it can't vary.
#[derive(Default)]
struct Levels {
    definition: Vec<i16>,
    repetition: Vec<i16>,
}

struct Typed<T: DataType>(ColumnReaderImpl<T>, Vec<T::T>);

enum Values {
    Boolean(Typed<BoolType>),
    Int32(Typed<Int32Type>),
    Int64(Typed<Int64Type>),
    Int96(Typed<Int96Type>),
    Float(Typed<FloatType>),
    Double(Typed<DoubleType>),
    Bytes(Typed<ByteArrayType>),
    Fixed(Typed<FixedLenByteArrayType>),
}

/// A number in a variant is how many units make a second, except for a decimal's places.
#[derive(Clone, Copy)]
enum Meaning {
    Plain,
    Unsigned,
    Text,
    Uuid,
    Decimal(usize),
    Date,
    TimeOfDay(i64),
    Instant(i64),
    /// A time on a wall clock, which `input.timezone` places.
    LocalTime(i64),
}

impl Column {
    pub fn new(reader: ColumnReader, descriptor: &ColumnDescriptor) -> Self {
        Self {
            values: match reader {
                ColumnReader::BoolColumnReader(x) => Values::Boolean(Typed(x, Vec::new())),
                ColumnReader::Int32ColumnReader(x) => Values::Int32(Typed(x, Vec::new())),
                ColumnReader::Int64ColumnReader(x) => Values::Int64(Typed(x, Vec::new())),
                ColumnReader::Int96ColumnReader(x) => Values::Int96(Typed(x, Vec::new())),
                ColumnReader::FloatColumnReader(x) => Values::Float(Typed(x, Vec::new())),
                ColumnReader::DoubleColumnReader(x) => Values::Double(Typed(x, Vec::new())),
                ColumnReader::ByteArrayColumnReader(x) => Values::Bytes(Typed(x, Vec::new())),
                ColumnReader::FixedLenByteArrayColumnReader(x) => {
                    Values::Fixed(Typed(x, Vec::new()))
                }
            },
            meaning: Meaning::of(descriptor),
            levels: Levels::default(),
            batch: (0, 0),
            used: (0, 0),
        }
    }

    /// Replaces the batch with up to `rows` more rows, and returns their number.
    pub fn read(&mut self, rows: usize) -> Result<usize> {
        let levels = &mut self.levels;
        let (rows, values, levels) = match &mut self.values {
            Values::Boolean(typed) => typed.read(rows, levels),
            Values::Int32(typed) => typed.read(rows, levels),
            Values::Int64(typed) => typed.read(rows, levels),
            Values::Int96(typed) => typed.read(rows, levels),
            Values::Float(typed) => typed.read(rows, levels),
            Values::Double(typed) => typed.read(rows, levels),
            Values::Bytes(typed) => typed.read(rows, levels),
            Values::Fixed(typed) => typed.read(rows, levels),
        }?;
        (self.batch, self.used) = ((levels, values), (0, 0));
        Ok(rows)
    }

    /// Of the next value, or 0 if there is none.
    #[inline]
    pub fn definition(&self) -> i16 {
        (self.levels.definition.get(self.used.0)).map_or(0, |level| *level)
    }

    /// Of the next value, or 0 if there is none.
    #[inline]
    pub fn repetition(&self) -> i16 {
        (self.levels.repetition.get(self.used.0)).map_or(0, |level| *level)
    }

    /// Skips a null or an empty list.
    #[inline]
    pub fn skip(&mut self) {
        self.used.0 += 1;
    }

    /// Adds the batch of a column that is outside any structure or list. Returns false if its type
    /// is not one of the commonest.
    pub fn add_to(&self, out: &mut ColumnsBuilder) -> bool {
        let levels = &self.levels.definition;
        match (&self.values, self.meaning) {
            (Values::Bytes(x), Meaning::Text) => x.add_to(levels, out, |out, x| out.text(x.data())),
            (Values::Int32(x), Meaning::Plain) => {
                x.add_to(levels, out, |out, x| out.signed((*x).into()));
            }
            (Values::Int32(x), Meaning::Unsigned) => {
                x.add_to(levels, out, |out, x| out.unsigned(x.cast_unsigned().into()));
            }
            (Values::Int64(x), Meaning::Plain) => x.add_to(levels, out, |out, x| out.signed(*x)),
            (Values::Int64(x), Meaning::Unsigned) => {
                x.add_to(levels, out, |out, x| out.unsigned(x.cast_unsigned()));
            }
            (Values::Int64(x), Meaning::Instant(units)) => {
                x.add_to(levels, out, |out, x| out.time(x.div_euclid(units / 1000)));
            }
            _ => return false,
        }
        true
    }

    /// After the last row of a batch, anything else shows the file to be damaged.
    pub fn is_used_up(&self) -> bool {
        self.used == self.batch
    }

    #[inline]
    pub fn write_next(&mut self, out: &mut Vec<u8>) {
        let (at, meaning) = (self.used.1, self.meaning);
        self.used = (self.used.0 + 1, at + 1);
        if at >= self.batch.1 {
            return;
        }
        match &self.values {
            Values::Boolean(typed) => out.push(0xc2 + u8::from(typed.1[at])),
            Values::Int32(typed) => match meaning {
                Meaning::Unsigned => meaning.write_number(typed.1[at].cast_unsigned().into(), out),
                _ => meaning.write_number(typed.1[at].into(), out),
            },
            Values::Int64(typed) => meaning.write_number(typed.1[at], out),
            Values::Int96(typed) => {
                Meaning::Instant(1000).write_number(typed.1[at].to_millis(), out);
            }
            Values::Float(typed) => write(out, 0xca, typed.1[at].to_be_bytes()),
            Values::Double(typed) => write(out, 0xcb, typed.1[at].to_be_bytes()),
            Values::Bytes(typed) => meaning.write_bytes(typed.1[at].data(), out),
            Values::Fixed(typed) => meaning.write_bytes(typed.1[at].data(), out),
        }
    }
}

impl<T: DataType> Typed<T> {
    /// The numbers of rows, values and levels read.
    fn read(&mut self, rows: usize, levels: &mut Levels) -> Result<(usize, usize, usize)> {
        let Levels {
            definition,
            repetition,
        } = levels;
        definition.clear();
        repetition.clear();
        self.1.clear();
        Ok((self.0).read_records(rows, Some(definition), Some(repetition), &mut self.1)?)
    }

    fn add_to(
        &self,
        definition: &[i16],
        out: &mut ColumnsBuilder,
        add: impl Fn(&mut ColumnsBuilder, &T::T),
    ) {
        let mut values = self.1.iter();
        for level in definition {
            match (*level > 0).then(|| values.next()).flatten() {
                Some(value) => add(out, value),
                None => out.null(),
            }
        }
        // A required column has no levels.
        values.for_each(|value| add(out, value));
    }
}

impl Meaning {
    fn of(column: &ColumnDescriptor) -> Self {
        use ConvertedType as Old;
        let per_second = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1000,
            TimeUnit::MICROS => 1_000_000,
            TimeUnit::NANOS => NANOSECONDS,
        };
        // The crate fills in the older annotation wherever the newer one has an equivalent.
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(time)), _) => match time.is_adjusted_to_u_t_c {
                true => Self::Instant(per_second(&time.unit)),
                false => Self::LocalTime(per_second(&time.unit)),
            },
            (Some(LogicalType::Time(time)), _) => Self::TimeOfDay(per_second(&time.unit)),
            (Some(LogicalType::Uuid), _) => Self::Uuid,
            (_, Old::UTF8 | Old::ENUM | Old::JSON) => Self::Text,
            (_, Old::UINT_8 | Old::UINT_16 | Old::UINT_32 | Old::UINT_64) => Self::Unsigned,
            (_, Old::DECIMAL) => Self::Decimal(column.type_scale().clamp(0, 255) as usize),
            (_, Old::DATE) => Self::Date,
            (_, Old::TIME_MILLIS) => Self::TimeOfDay(1000),
            (_, Old::TIME_MICROS) => Self::TimeOfDay(1_000_000),
            (_, Old::TIMESTAMP_MILLIS) => Self::Instant(1000),
            (_, Old::TIMESTAMP_MICROS) => Self::Instant(1_000_000),
            _ => Self::Plain,
        }
    }

    #[inline]
    fn write_number(self, number: i64, out: &mut Vec<u8>) {
        let split = |units: i64| {
            let nanoseconds = number.rem_euclid(units) * (NANOSECONDS / units);
            (number.div_euclid(units), nanoseconds as i32)
        };
        let on_the_clock = |(seconds, nanoseconds)| {
            CIVIL_EPOCH.saturating_add(SignedDuration::new(seconds, nanoseconds))
        };
        match self {
            Self::Unsigned => write(out, 0xcf, number.to_be_bytes()),
            Self::Decimal(_) => self.write_bytes(&number.to_be_bytes(), out),
            Self::Date => spell(out, |text| push_date(text, number)),
            Self::TimeOfDay(units) => {
                write_text(
                    out,
                    on_the_clock(split(units)).time().to_string().as_bytes(),
                );
            }
            Self::LocalTime(units) => {
                write_text(out, on_the_clock(split(units)).to_string().as_bytes());
            }
            Self::Instant(units) => {
                let (seconds, nanoseconds) = split(units);
                // MessagePack's timestamp, in its form of twelve bytes.
                write(out, 0xc7, [12, 0xff]);
                out.extend(nanoseconds.to_be_bytes());
                out.extend(seconds.to_be_bytes());
            }
            Self::Plain | Self::Text | Self::Uuid => write(out, 0xd3, number.to_be_bytes()),
        }
    }

    #[inline]
    fn write_bytes(self, bytes: &[u8], out: &mut Vec<u8>) {
        match (self, bytes.try_into()) {
            (Self::Text, _) => write_text(out, bytes),
            (Self::Uuid, Ok(uuid)) => spell(out, |text| push_uuid(text, uuid)),
            (Self::Decimal(places), _) => spell(out, |text| push_decimal(text, bytes, places)),
            _ => {
                write(out, 0xc6, (bytes.len() as u32).to_be_bytes());
                out.extend_from_slice(bytes);
            }
        }
    }
}

/// The widest form of each type is written, since that takes no branch on the value.
#[inline]
fn write<const N: usize>(out: &mut Vec<u8>, marker: u8, bytes: [u8; N]) {
    out.push(marker);
    out.extend_from_slice(&bytes);
}

#[inline]
fn write_text(out: &mut Vec<u8>, text: &[u8]) {
    write(out, 0xdb, (text.len() as u32).to_be_bytes());
    out.extend_from_slice(text);
}

fn spell(out: &mut Vec<u8>, push: impl FnOnce(&mut String)) {
    let mut text = String::new();
    push(&mut text);
    write_text(out, text.as_bytes());
}
