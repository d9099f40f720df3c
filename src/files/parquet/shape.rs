//! The nesting of a Parquet schema, cut down to the columns in use.
//!
//! A column stores two levels with each value: how many of the optional and repeated fields above
//! it are there, and at which of the repeated ones a new element begins.

use std::ops::Range;

use anyhow::{Result, ensure};
use parquet::basic::{ConvertedType, LogicalType, Repetition};
use parquet::schema::types::Type;

use super::column::Column;
use crate::decode::{MAX_DEPTH, join_path};

const NIL: u8 = 0xc0;
const ARRAY_32: u8 = 0xdd;
const MAP_32: u8 = 0xdf;

pub struct Shape {
    root: Node,
    /// The positions in the file of the columns in use.
    pub columns: Vec<usize>,
    /// Of all columns.
    pub field_names: Vec<String>,
}

enum Node {
    /// By its position in [`Shape::columns`].
    Value(usize),
    /// Each member comes after its bytes: its name, and for the first also the map's header.
    Members(Vec<(Vec<u8>, Node)>),
    Optional(Presence, Box<Node>),
    /// With the marker of an array or a map, and the level at which elements repeat.
    Repeated(Presence, u8, i16, Box<Node>),
}

/// A field is there if its columns have at least this level of definition.
struct Presence {
    level: i16,
    columns: Range<usize>,
}

/// Where in the schema a field is.
#[derive(Clone, Default)]
struct Place {
    /// As a query would spell it.
    path: String,
    /// The names on the way, split at dots. Those below a map's entries don't count.
    names: Vec<String>,
    is_in_map: bool,
    definition: i16,
    repetition: i16,
    depth: usize,
}

struct Builder<'a> {
    in_use: &'a [Vec<String>],
    columns: Vec<usize>,
    field_names: Vec<String>,
    columns_seen: usize,
}

impl Shape {
    /// Keeps each column that lies on one of the paths `in_use`, or below its end.
    pub fn new(schema: &Type, in_use: &[Vec<String>]) -> Result<Self> {
        let mut builder = Builder {
            in_use,
            columns: Vec::new(),
            field_names: Vec::new(),
            columns_seen: 0,
        };
        let root = builder.members(schema, &Place::default())?;
        Ok(Self {
            root: root.unwrap_or(Node::Members(Vec::new())),
            columns: builder.columns,
            field_names: builder.field_names,
        })
    }

    #[inline]
    pub fn write_row(&self, columns: &mut [Column], out: &mut Vec<u8>) {
        self.root.write(columns, out);
    }
}

/// Each method gives `None` for a field with no column in use.
impl Builder<'_> {
    fn field(&mut self, field: &Type, place: &Place) -> Result<Option<Node>> {
        match field.get_basic_info().repetition() {
            Repetition::REQUIRED => self.content(field, place),
            Repetition::REPEATED => {
                self.repeated(place, ARRAY_32, |this, inside| this.content(field, inside))
            }
            Repetition::OPTIONAL => {
                let (first, mut inside) = (self.columns.len(), place.clone());
                inside.definition += 1;
                let node = self.content(field, &inside)?;
                Ok(node.map(|node| Node::Optional(self.presence(&inside, first), node.into())))
            }
        }
    }

    fn repeated(
        &mut self,
        place: &Place,
        marker: u8,
        element: impl FnOnce(&mut Self, &Place) -> Result<Option<Node>>,
    ) -> Result<Option<Node>> {
        let (first, mut inside) = (self.columns.len(), place.clone());
        inside.definition += 1;
        inside.repetition += 1;
        inside.is_in_map |= marker == MAP_32;
        inside.path += if marker == MAP_32 { ".*" } else { "[*]" };
        Ok(element(self, &inside)?.map(|node| {
            let presence = self.presence(&inside, first);
            Node::Repeated(presence, marker, inside.repetition, node.into())
        }))
    }

    fn presence(&self, place: &Place, first_column: usize) -> Presence {
        Presence {
            level: place.definition,
            columns: first_column..self.columns.len(),
        }
    }

    /// What a field holds, whatever its own repetition.
    fn content(&mut self, field: &Type, place: &Place) -> Result<Option<Node>> {
        ensure!(place.depth < MAX_DEPTH, "its schema is nested too deeply");
        if field.is_primitive() {
            return Ok(self.value(place));
        }
        let place = &Place {
            depth: place.depth + 1,
            ..place.clone()
        };
        let child = match field.get_fields() {
            [child] if child.get_basic_info().repetition() == Repetition::REPEATED => child,
            _ => return self.members(field, place),
        };
        let inner = if child.is_group() {
            child.get_fields()
        } else {
            &[]
        };
        // Older writers have no group around an element, and give the element one of these names.
        let is_element = child.name() == "array" || child.name().ends_with("_tuple");
        let info = field.get_basic_info();
        let converted = match info.logical_type_ref() {
            Some(LogicalType::List) => ConvertedType::LIST,
            Some(LogicalType::Map) => ConvertedType::MAP,
            _ => info.converted_type(),
        };
        match (converted, inner) {
            (ConvertedType::LIST, [element]) if !is_element => {
                self.repeated(place, ARRAY_32, |this, inside| this.field(element, inside))
            }
            (ConvertedType::LIST, _) => self.field(child, place),
            (ConvertedType::MAP | ConvertedType::MAP_KEY_VALUE, [key, value]) => {
                self.repeated(place, MAP_32, |this, inside| {
                    let names = this.field_names.len();
                    let key = this.field(key, inside)?;
                    this.field_names.truncate(names);
                    let entry = key.zip(this.field(value, inside)?);
                    let bare = |node| (Vec::new(), node);
                    Ok(entry.map(|(key, value)| Node::Members(vec![bare(key), bare(value)])))
                })
            }
            _ => self.members(field, place),
        }
    }

    fn members(&mut self, group: &Type, place: &Place) -> Result<Option<Node>> {
        let mut members = Vec::new();
        for field in group.get_fields() {
            let mut inside = place.clone();
            inside.path = join_path(&place.path, field.name());
            if !place.is_in_map {
                (inside.names).extend(field.name().split('.').map(str::to_owned));
            }
            let mut name = Vec::new();
            rmp::encode::write_str(&mut name, field.name())?;
            members.extend(self.field(field, &inside)?.map(|node| (name, node)));
        }
        let mut header = Vec::new();
        rmp::encode::write_map_len(&mut header, members.len() as u32)?;
        let Some((first, _)) = members.first_mut() else {
            return Ok(None);
        };
        first.splice(..0, header);
        Ok(Some(Node::Members(members)))
    }

    fn value(&mut self, place: &Place) -> Option<Node> {
        self.field_names.push(place.path.clone());
        self.columns_seen += 1;
        let agrees = |path: &Vec<String>| path.iter().zip(&place.names).all(|(a, b)| a == b);
        self.in_use.iter().any(agrees).then(|| {
            self.columns.push(self.columns_seen - 1);
            Node::Value(self.columns.len() - 1)
        })
    }
}

impl Node {
    fn write(&self, columns: &mut [Column], out: &mut Vec<u8>) {
        match self {
            Self::Value(column) => columns[*column].write_next(out),
            Self::Members(members) if members.is_empty() => out.push(0x80),
            Self::Members(members) => {
                for (before, member) in members {
                    out.extend_from_slice(before);
                    member.write(columns, out);
                }
            }
            Self::Optional(presence, node) => match presence.enter(columns) {
                true => node.write(columns, out),
                false => out.push(NIL),
            },
            Self::Repeated(presence, marker, level, element) => {
                out.extend([*marker, 0, 0, 0, 0]);
                let (start, mut count) = (out.len(), 0_u32);
                let mut has_more = presence.enter(columns);
                while has_more {
                    element.write(columns, out);
                    count += 1;
                    has_more = columns[presence.columns.start].repetition() >= *level;
                }
                out[start - 4..start].copy_from_slice(&count.to_be_bytes());
            }
        }
    }
}

impl Presence {
    /// Whether the field is there. If not, skips the levels that say so.
    #[inline]
    fn enter(&self, columns: &mut [Column]) -> bool {
        let is_there = columns[self.columns.start].definition() >= self.level;
        if !is_there {
            (columns[self.columns.clone()].iter_mut()).for_each(Column::skip);
        }
        is_there
    }
}
