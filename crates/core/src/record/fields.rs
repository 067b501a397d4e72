//! The fields of a record, declared once. Every output, and the schema, is derived from them.
//!
//! `fields!` defines a struct, and with it a `Field` for each of its members: the name, the type, and the doc comment
//! as its meaning. A `Cell` is the value of one field in one record.

use std::borrow::Cow;
use std::panic::RefUnwindSafe;

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use crate::model::time::Time;
use crate::model::weight::Weight;

#[derive(Clone, Copy)]
pub enum Type {
    Text,
    /// One of these texts.
    Choice(&'static [&'static str]),
    Int,
    Float,
    Time,
    Bool,
    Ints,
    Texts,
    /// A list, whose entries have these fields. Each entry is a row in a table.
    Entries(&'static [Field]),
}

/// Whether a record has the field.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Presence {
    Always,
    /// It is always written, but an earlier release, or a worker of one, did not.
    Added,
    UnlessNull,
}

#[derive(Clone, Copy)]
pub struct Field {
    pub name: &'static str,
    pub meaning: &'static str,
    pub kind: Type,
    pub is_nullable: bool,
    pub presence: Presence,
    /// The rest says how it goes into rows. See the methods.
    pub column: &'static str,
    pub table: Option<&'static str>,
    pub is_key: bool,
    pub is_ranked: bool,
    pub details: Option<&'static str>,
    pub since: u8,
}

impl Field {
    pub const fn of<T: Value>(name: &'static str, meaning: &'static str, presence: Presence) -> Field {
        Field {
            name,
            meaning: meaning.trim_ascii(),
            kind: T::TYPE,
            is_nullable: T::IS_NULLABLE,
            presence,
            column: name,
            table: None,
            is_key: false,
            is_ranked: false,
            details: None,
            since: 0,
        }
    }

    /// Gives the column another name, where the record has a field of the same name.
    pub const fn column(self, column: &'static str) -> Field {
        Field { column, ..self }
    }

    /// Puts it in a further table, and not in the one that has the record's name.
    pub const fn table(self, table: &'static str) -> Field {
        Field { table: Some(table), ..self }
    }

    /// Repeats it in the further tables, so that they can be joined to the first.
    pub const fn key(self) -> Field {
        Field { is_key: true, ..self }
    }

    /// Gives a list's rows a column `rank`, from 1.
    pub const fn ranked(self) -> Field {
        Field { is_ranked: true, ..self }
    }

    /// Puts its column after those with a lower number, so that no released column moves. Each release takes the next.
    pub const fn since(self, since: u8) -> Field {
        Field { since, ..self }
    }

    /// For a list of ids that another list repeats in detail. It fills the column `node` only where that has no entries.
    pub const fn detailed_in(self, list: &'static str) -> Field {
        Field { details: Some(list), ..self }
    }
}

#[derive(Clone)]
pub enum Cell<'a> {
    Null,
    Text(Cow<'a, str>),
    Int(u64),
    Float(f64),
    /// A `Float` that JSON shows without a point if it is whole.
    Weight(Weight),
    Time(Time),
    Bool(bool),
    Ints(&'a [u32]),
    Texts(&'a [String]),
    Entries(&'static [Field], Vec<&'a dyn Content>),
}

impl Cell<'_> {
    /// JSON has no infinity, so no output has.
    #[inline]
    pub fn is_null(&self) -> bool {
        matches!(self, Cell::Null) || matches!(self, Cell::Float(number) if !number.is_finite())
    }

    /// As people are shown it, unless it is a number, a switch or null. A list has commas between.
    pub fn as_text(&self) -> Option<Cow<'_, str>> {
        match self {
            Cell::Text(text) => Some(Cow::Borrowed(text)),
            Cell::Time(time) => Some(time.to_string().into()),
            Cell::Ints(list) => Some(list.iter().map(u32::to_string).collect::<Vec<_>>().join(", ").into()),
            Cell::Texts(list) => Some(list.join(", ").into()),
            _ => None,
        }
    }
}

impl Serialize for Cell<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Cell::Null => serializer.serialize_none(),
            Cell::Text(text) => text.serialize(serializer),
            Cell::Int(number) => number.serialize(serializer),
            Cell::Float(number) => number.serialize(serializer),
            Cell::Weight(weight) => weight.serialize(serializer),
            Cell::Time(time) => time.serialize(serializer),
            Cell::Bool(switch) => switch.serialize(serializer),
            Cell::Ints(list) => list.serialize(serializer),
            Cell::Texts(list) => list.serialize(serializer),
            Cell::Entries(fields, list) => {
                serializer.collect_seq(list.iter().map(|&content| Object { fields, content }))
            }
        }
    }
}

/// The values of a record, or of an entry in one of its lists.
pub trait Content: Sync + RefUnwindSafe {
    /// The value of the field at this place.
    fn cell(&self, at: usize) -> Cell<'_>;
}

/// A struct that `fields!` has defined.
pub trait Declared: Content {
    const FIELDS: &'static [Field];
}

/// Content with its fields. It serialises as they say.
#[derive(Clone, Copy)]
pub struct Object<'a> {
    pub fields: &'static [Field],
    pub content: &'a dyn Content,
}

impl<'a> Object<'a> {
    pub fn cells(self) -> impl Iterator<Item = (&'static Field, Cell<'a>)> {
        self.fields.iter().enumerate().map(move |(at, field)| (field, self.content.cell(at)))
    }

    /// The members of its JSON object.
    pub fn members(self) -> impl Iterator<Item = (&'static str, Cell<'a>)> {
        let is_written =
            |(field, cell): &(&Field, Cell)| field.presence != Presence::UnlessNull || !matches!(cell, Cell::Null);
        self.cells().filter(is_written).map(|(field, cell)| (field.name, cell))
    }
}

impl Serialize for Object<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        for (name, cell) in self.members() {
            map.serialize_entry(name, &cell)?;
        }
        map.end()
    }
}

/// A Rust type that a field can have.
pub trait Value {
    const TYPE: Type;
    const IS_NULLABLE: bool = false;

    fn to_cell(&self) -> Cell<'_>;
}

/// Implements `Value`.
#[doc(hidden)]
#[macro_export]
macro_rules! values {
    ($($rust:ty: $kind:ident $(($choices:expr))?, |$value:ident| $cell:expr;)*) => {$(
        impl $crate::record::Value for $rust {
            const TYPE: $crate::record::Type = $crate::record::Type::$kind $(($choices))?;

            #[inline]
            fn to_cell(&self) -> $crate::record::Cell<'_> {
                use $crate::record::Cell;
                let $value = self;
                $cell
            }
        }
    )*};
}

values! {
    &str: Text, |text| Cell::Text((*text).into());
    String: Text, |text| Cell::Text(text.into());
    u32: Int, |number| Cell::Int((*number).into());
    u64: Int, |number| Cell::Int(*number);
    usize: Int, |number| Cell::Int(*number as u64);
    f64: Float, |number| Cell::Float(*number);
    Weight: Float, |weight| Cell::Weight(*weight);
    Time: Time, |time| Cell::Time(*time);
    bool: Bool, |switch| Cell::Bool(*switch);
    Vec<u32>: Ints, |list| Cell::Ints(list);
    Vec<String>: Texts, |list| Cell::Texts(list);
}

impl<T: Value> Value for Option<T> {
    const TYPE: Type = T::TYPE;
    const IS_NULLABLE: bool = true;

    fn to_cell(&self) -> Cell<'_> {
        self.as_ref().map_or(Cell::Null, T::to_cell)
    }
}

impl<T: Declared> Value for Vec<T> {
    const TYPE: Type = Type::Entries(T::FIELDS);

    fn to_cell(&self) -> Cell<'_> {
        Cell::Entries(T::FIELDS, self.iter().map(|entry| entry as &dyn Content).collect())
    }
}

/// Defines structs whose members are the fields of a record, in the order of its JSON. Columns are in that order too,
/// but with a list's after the others. After `=>` come the methods of `Field` that a member needs.
#[doc(hidden)]
#[macro_export]
macro_rules! fields {
    (@presence) => { $crate::record::Presence::Always };
    (@presence default) => { $crate::record::Presence::Added };
    (@presence skip_serializing_if) => { $crate::record::Presence::UnlessNull };
    ($(
        $(#[$attribute:meta])*
        $visibility:vis struct $name:ident $(<$life:lifetime>)? {$(
            $(#[doc = $meaning:literal])+
            $(#[serde($presence:ident $(= $test:literal)?)])?
            pub $field:ident: $rust:ty $(=> $($method:ident($($argument:expr)?)).+)?,
        )*}
    )*) => {$(
        $(#[$attribute])*
        $visibility struct $name $(<$life>)? {$(
            $(#[doc = $meaning])+
            $(#[serde($presence $(= $test)?)])?
            pub $field: $rust,
        )*}

        impl $(<$life>)? $crate::record::Declared for $name $(<$life>)? {
            const FIELDS: &'static [$crate::record::Field] = &[$(
                $crate::record::Field::of::<$rust>(
                    stringify!($field),
                    concat!($($meaning),+),
                    $crate::record::fields!(@presence $($presence)?),
                ) $($(.$method($($argument)?))+)?
            ),*];
        }

        impl $(<$life>)? $crate::record::Content for $name $(<$life>)? {
            fn cell(&self, at: usize) -> $crate::record::Cell<'_> {
                let getters: &[fn(&Self) -> $crate::record::Cell<'_>] = &[$(|it| $crate::record::Value::to_cell(&it.$field)),*];
                getters[at](self)
            }
        }
    )*};
}
