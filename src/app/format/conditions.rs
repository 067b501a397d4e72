//! `--where`: which rows are wanted.

use std::fmt;
use std::str::FromStr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use super::row::compose;
use crate::support::text::quoted;

/// There is a bit for each in a mask.
pub(crate) const MAX_CONDITIONS: usize = 32;

/// A field that must, or must not, have one of some values. They are compared as text, and a missing field is empty.
#[derive(Clone, Debug)]
pub(crate) struct Condition {
    pub field: String,
    /// Sorted.
    values: Vec<String>,
    is_negated: bool,
    /// Whether case is ignored. The values are then in lower case.
    folds: bool,
    /// Every copy shares it, so that it is reported once.
    near_miss: Arc<NearMiss>,
}

/// The first text that differed from a value only in case, in spacing or by a final stop.
#[derive(Debug, Default)]
struct NearMiss {
    warning: OnceLock<String>,
    is_reported: AtomicBool,
}

impl Condition {
    pub fn ignore_case(&mut self) {
        self.folds = true;
        self.values = self.values.iter().map(|value| value.to_lowercase()).collect();
        self.values.sort();
    }

    /// For text that is known to be ASCII.
    #[inline]
    pub fn accepts_ascii(&self, text: &str) -> bool {
        let is_listed =
            self.values.iter().any(|value| if self.folds { value.eq_ignore_ascii_case(text) } else { value == text });
        if !is_listed {
            self.note_near_miss(text);
        }
        is_listed != self.is_negated
    }

    #[inline]
    fn note_near_miss(&self, text: &str) {
        let gist = text.trim_ascii();
        let gist = gist.strip_suffix('.').unwrap_or(gist);
        if let Some(value) = self.values.iter().find(|value| value.eq_ignore_ascii_case(gist)) {
            let cure = "if they are one, list both, or pass --fold-ids to ignore case";
            self.near_miss
                .warning
                .get_or_init(|| format!("for --where, {} is not {}; {cure}", quoted(text), quoted(value)));
        }
    }

    pub fn take_warning(&self) -> Option<&str> {
        let warning = self.near_miss.warning.get()?;
        (!self.near_miss.is_reported.swap(true, Ordering::Relaxed)).then_some(warning)
    }

    #[inline]
    pub fn accepts(&self, text: &str) -> bool {
        match (text.is_ascii(), self.folds) {
            (true, _) => self.accepts_ascii(text),
            (false, true) => self.accepts_ascii(&compose(text).to_lowercase()),
            (false, false) => self.accepts_ascii(&compose(text)),
        }
    }

    /// A list has a value if any of its elements does.
    pub fn accepts_list(&self, texts: impl Iterator<Item = impl AsRef<str>>) -> bool {
        let mut has_value = texts.map(|text| self.accepts(text.as_ref()) != self.is_negated);
        has_value.any(|has| has) != self.is_negated
    }
}

impl FromStr for Condition {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Condition, &'static str> {
        const CURE: &str = "write FIELD=A,B or FIELD!=A; for other comparisons use --jq";
        let (field, values) = text.split_once('=').ok_or(CURE)?;
        let name = field.strip_suffix('!').unwrap_or(field).trim();
        if name.is_empty() || name.ends_with(['<', '>', '~']) || values.starts_with(['=', '~']) {
            return Err(CURE);
        }
        let mut values: Vec<String> = values.split(',').map(|value| compose(value.trim()).into()).collect();
        values.sort();
        Ok(Condition {
            field: name.into(),
            values,
            is_negated: field.ends_with('!'),
            folds: false,
            near_miss: Arc::default(),
        })
    }
}

/// A fingerprint of this is stored, so its spelling must never change.
impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}={}", self.field, if self.is_negated { "!" } else { "" }, self.values.join(","))
    }
}
