//! One record of an analysis, whichever that is.

use std::any::Any;
use std::collections::BTreeMap;

use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::RawValue;

use super::ANALYSES;
use tiestream_core::record::{Body, Cell, Content, Declared, RecordType, Row, Rows, find};

trait Found: Content + Any + Send {}

impl<T: Content + Any + Send> Found for T {}

pub(crate) struct AnswerType {
    pub record: RecordType,
    /// Reads one from a worker's reply.
    read: fn(&str) -> serde_json::Result<Box<dyn Found>>,
}

impl AnswerType {
    /// `shorten` makes its rows fit a terminal.
    pub const fn of<T: Declared + DeserializeOwned + Any + Send>(
        name: &'static str,
        shorten: fn(&mut Rows),
    ) -> AnswerType {
        let record = RecordType::new(name, T::FIELDS).shortened_by(shorten);
        AnswerType { record, read: |json| Ok(Box::new(serde_json::from_str::<T>(json)?)) }
    }

    pub fn answer(&'static self, found: impl Declared + Any + Send) -> Answer {
        Answer { kind: self, found: Box::new(found) }
    }

    /// The API puts an analysis's further records beside its list, under this name: `report` for `link_report`.
    pub fn last_word(&self) -> &'static str {
        self.record.name.rsplit('_').next().unwrap_or_default()
    }

    /// Its name in a worker's reply and in OpenAPI, such as `LinkReport`.
    pub fn camel_case(&self) -> String {
        self.record.name.split('_').map(|word| word[..1].to_uppercase() + &word[1..]).collect()
    }
}

pub(crate) struct Answer {
    pub kind: &'static AnswerType,
    found: Box<dyn Found>,
}

impl Answer {
    pub fn body(&self) -> Body<'_> {
        self.kind.record.body(&*self.found)
    }

    pub(super) fn get<T: Any>(&self) -> Option<&T> {
        (&*self.found as &dyn Any).downcast_ref()
    }
}

/// The answers of one type.
pub(super) fn each<T: Any>(answers: &[Answer]) -> impl Iterator<Item = &T> {
    answers.iter().filter_map(Answer::get)
}

/// Where a terminal shows only the ids of nodes, it has so many in a row.
pub(super) const IDS_PER_ROW: usize = 4;

/// The nodes of these rows, with commas between. One that has a comma of its own is in quotes.
pub(super) fn list_nodes(rows: &[Row]) -> Cell<'static> {
    let id = |row: &Row| match find(&row.cells, "node")? {
        Cell::Text(id) if id.contains(',') => Some(format!("\"{id}\"")),
        Cell::Text(id) => Some(id.to_string()),
        _ => None,
    };
    Cell::Text(rows.iter().filter_map(id).collect::<Vec<_>>().join(", ").into())
}

/// In a worker's reply, it is an object whose one member has the name of its type.
impl Serialize for Answer {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map([(self.kind.camel_case(), self.body().object())])
    }
}

impl<'de> Deserialize<'de> for Answer {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Answer, D::Error> {
        let members = BTreeMap::<String, Box<RawValue>>::deserialize(deserializer)?;
        let mut kinds = ANALYSES.iter().flat_map(|kind| kind.answers);
        let known = kinds.find_map(|kind| Some((kind, members.get(&kind.camel_case())?)));
        let (kind, json) = known.ok_or_else(|| D::Error::custom("it has an unknown type of answer"))?;
        Ok(Answer { kind, found: (kind.read)(json.get()).map_err(D::Error::custom)? })
    }
}
