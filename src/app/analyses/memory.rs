//! What an analysis remembers of one graph from one run to the next.
//!
//! Checkpoints and jobs hold it as a JSON object, which only its analysis can read. So a new analysis needs no new
//! format, and the memory of an unknown one is kept as it is.

use std::any::Any;
use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::{RawValue, to_raw_value};

use tiestream_core::AnalysisError;

/// By graph, and then by the name of the analysis.
pub(crate) type Memories = BTreeMap<String, BTreeMap<String, Memory>>;

/// The members of a JSON object, each still as text.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Fields(pub BTreeMap<String, Box<RawValue>>);

impl Fields {
    pub fn put(&mut self, name: &str, value: &impl Serialize) {
        self.0.insert(name.into(), to_raw_value(value).expect("our own types always serialise"));
    }

    /// The default if there is no such member.
    pub fn get<T: DeserializeOwned + Default>(&self, name: &str) -> serde_json::Result<T> {
        self.0.get(name).map_or(Ok(T::default()), |json| serde_json::from_str(json.get()))
    }
}

/// A struct that an analysis keeps. The default is what it starts with.
pub(crate) trait Remembered: Clone + Default + Serialize + DeserializeOwned + Any + Send + Sync {
    /// A field may be added, with a default, under the same version. Any other change needs a new one. From 2 on, it is
    /// stored as the member `version`.
    const VERSION: u32 = 1;

    /// Rewrites what an earlier version has stored.
    fn migrate(_version: u32, _stored: &mut Fields) -> serde_json::Result<()> {
        Ok(())
    }
}

trait Held: Any + Send + Sync {
    fn to_fields(&self) -> serde_json::Result<Fields>;
}

impl<T: Remembered> Held for T {
    fn to_fields(&self) -> serde_json::Result<Fields> {
        let mut fields: Fields = serde_json::from_str(&serde_json::to_string(self)?)?;
        if T::VERSION > 1 {
            fields.put("version", &T::VERSION);
        }
        Ok(fields)
    }
}

impl Held for Fields {
    fn to_fields(&self) -> serde_json::Result<Fields> {
        Ok(self.clone())
    }
}

/// Either `Fields` as they were stored, or the struct itself, which spares each run the JSON. A copy is cheap.
#[derive(Clone, Default)]
pub(crate) struct Memory(Option<Arc<dyn Held>>);

impl Memory {
    pub fn of(remembered: impl Remembered) -> Memory {
        Memory(Some(Arc::new(remembered)))
    }

    pub fn open<T: Remembered>(&self) -> Result<T, AnalysisError> {
        self.look::<T>().map(Cow::into_owned)
    }

    /// The same without a copy, where that can be spared.
    pub fn look<T: Remembered>(&self) -> Result<Cow<'_, T>, AnalysisError> {
        let Some(held) = self.0.as_deref() else { return Ok(Cow::default()) };
        if let Some(remembered) = (held as &dyn Any).downcast_ref::<T>() {
            return Ok(Cow::Borrowed(remembered));
        }
        let unreadable = |cause: String| {
            AnalysisError::unsuitable(format!(
                "its memory {cause}: use the release that stored it, or clear --state-dir"
            ))
        };
        let damaged = |error: serde_json::Error| unreadable(format!("cannot be read ({error})"));
        let mut fields = held.to_fields().map_err(damaged)?;
        match fields.get::<Option<u32>>("version").map_err(damaged)?.unwrap_or(1) {
            _ if fields.0.is_empty() => return Ok(Cow::default()),
            version if version > T::VERSION => {
                return Err(unreadable(format!("has version {version}, which is newer")));
            }
            version if version < T::VERSION => T::migrate(version, &mut fields).map_err(damaged)?,
            _ => {}
        }
        serde_json::to_string(&fields).and_then(|json| serde_json::from_str(&json)).map(Cow::Owned).map_err(damaged)
    }

    /// Lets `work` change it if it `is_used`, and else gives `work` none.
    pub(super) fn update<R: Remembered, T>(
        &mut self,
        is_used: bool,
        work: impl FnOnce(Option<&mut R>) -> Result<T, AnalysisError>,
    ) -> Result<T, AnalysisError> {
        let mut remembered = is_used.then(|| self.open::<R>()).transpose()?;
        let done = work(remembered.as_mut())?;
        *self = remembered.map_or(Memory::default(), Memory::of);
        Ok(done)
    }

    /// Its members, if it has not been read yet. Getting one of them is quick, however large the others are.
    pub fn as_stored(&self) -> Option<&Fields> {
        (self.0.as_deref()? as &dyn Any).downcast_ref()
    }

    pub fn to_fields(&self) -> serde_json::Result<Fields> {
        self.0.as_deref().map_or(Ok(Fields::default()), Held::to_fields)
    }
}

impl From<Fields> for Memory {
    fn from(fields: Fields) -> Memory {
        Memory(Some(Arc::new(fields)))
    }
}

impl Serialize for Memory {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.to_fields().map_err(serde::ser::Error::custom)?.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Memory {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Memory, D::Error> {
        Fields::deserialize(deserializer).map(Memory::from)
    }
}
