//! `--where`: which rows are wanted.

use std::cmp::Ordering as Order;
use std::fmt;
use std::str::FromStr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use super::number::{DecimalMark, duration, normalize};
use super::row::{compose, is_null};
use super::warnings::{Doubt, DoubtKind};
use tiestream_core::quoted;

/// There is a bit for each in a mask.
pub const MAX_CONDITIONS: usize = 32;

/// How a number is compared: its sign, and the orders that pass. Longer signs come first.
const COMPARISONS: [(&str, &[Order]); 4] = [
    ("<=", &[Order::Less, Order::Equal]),
    (">=", &[Order::Greater, Order::Equal]),
    ("<", &[Order::Less]),
    (">", &[Order::Greater]),
];

/// A field that must, or must not, have one of some values. They are compared as text, and a missing field is empty.
/// With a `comparison`, it must be a number on one side of the only value.
#[derive(Clone, Debug)]
pub struct Condition {
    pub field: String,
    /// Sorted.
    values: Vec<String>,
    is_negated: bool,
    comparison: Option<(&'static str, &'static [Order])>,
    /// That of the input's numbers, unless it is unsettled.
    pub(super) decimal: Option<DecimalMark>,
    /// Whether case is ignored. The values are then in lower case.
    folds: bool,
    /// Every copy shares it, so that it is reported once.
    near_miss: Arc<NearMiss>,
}

/// The first text that differed from a value only in case, in spacing or by a final stop, or that was no number.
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

    /// Whether it compares the numbers in the column with this name and number.
    pub(super) fn compares(&self, name: &str, number: usize) -> bool {
        self.comparison.is_some() && (self.field.eq_ignore_ascii_case(name) || self.field.parse() == Ok(number))
    }

    /// Whether it names any value but the empty one.
    pub(super) fn lists_values(&self) -> bool {
        self.comparison.is_none() && self.values.iter().any(|value| !value.is_empty())
    }

    /// For text that is known to be ASCII.
    #[inline]
    pub fn accepts_ascii(&self, text: &str) -> bool {
        if let Some((_, orders)) = self.comparison {
            return self.compare(text.trim()).is_some_and(|order| orders.contains(&order));
        }
        let is_listed =
            self.values.iter().any(|value| if self.folds { value.eq_ignore_ascii_case(text) } else { value == text });
        if !is_listed {
            self.note_near_miss(text);
        }
        is_listed != self.is_negated
    }

    /// `None` if the text is no number. Whole numbers are compared exactly, since ids may be too long for a float.
    #[inline(never)]
    fn compare(&self, text: &str) -> Option<Order> {
        let bound = self.values.first().filter(|_| !is_null(text))?;
        if let (Ok(number), Ok(bound)) = (text.parse::<i128>(), bound.parse::<i128>()) {
            return Some(number.cmp(&bound));
        }
        let number = match normalize(text, self.decimal) {
            Ok(number) => number.parse().ok(),
            Err(cause) => duration(text, self.decimal).or_else(|| {
                self.near_miss.warning.get_or_init(|| format!("--where {self} leaves out rows in which {cause}"));
                None
            }),
        };
        number?.partial_cmp(&bound.parse().ok()?)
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

    pub fn take_doubt(&self) -> Option<Doubt> {
        let warning = self.near_miss.warning.get()?;
        (!self.near_miss.is_reported.swap(true, Ordering::Relaxed))
            .then(|| Doubt::new(DoubtKind::NearMiss, warning.clone()))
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
        const CURE: &str = "write FIELD=A,B or FIELD!=A, or compare a number as in FIELD>=0; for the rest use --jq";
        // Before an equals sign, any other sign is part of the field's name.
        let at = match text.find('=') {
            Some(at) => text[..at].strip_suffix(['<', '>', '!']).map_or(at, str::len),
            None => text.find(['<', '>']).ok_or(CURE)?,
        };
        let (name, test) = (text[..at].trim(), &text[at..]);
        let comparison = COMPARISONS.into_iter().find(|(sign, _)| test.starts_with(sign));
        let values = match comparison {
            Some((sign, _)) => &test[sign.len()..],
            None => test.split_once('=').ok_or(CURE)?.1,
        };
        if name.is_empty() || name.ends_with(['<', '>', '~']) || values.starts_with(['=', '~']) {
            return Err(CURE);
        } else if comparison.is_some() && !values.trim().parse().is_ok_and(f64::is_finite) {
            return Err("only a number such as 2.5 can be compared: for times use --from and --until, and else --jq");
        }
        let mut values: Vec<String> = values.split(',').map(|value| compose(value.trim()).into()).collect();
        values.sort();
        Ok(Condition {
            field: name.into(),
            values,
            is_negated: test.starts_with('!'),
            comparison,
            decimal: Some(DecimalMark::Point),
            folds: false,
            near_miss: Arc::default(),
        })
    }
}

/// A fingerprint of this is stored, so its spelling must never change.
impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = self.comparison.map_or(if self.is_negated { "!=" } else { "=" }, |(sign, _)| sign);
        write!(f, "{}{sign}{}", self.field, self.values.join(","))
    }
}
