//! Fields to an event, whatever the format.

use std::borrow::Cow;

use unicode_normalization::{UnicodeNormalization, is_nfc};

use super::batch::{Batch, Fault, MAX_ID, Place};
use super::conditions::Condition;
use super::detect::columns::{Role, Roles};
use super::number::{DecimalMark, duration, parse_number};
use super::time::TimeParser;
use super::warnings::{Warning, Warnings};
use super::{DecodeOptions, TimeNeed};
use crate::model::event::{DEFAULT_GRAPH, Event, MAX_WEIGHT, Skip};
use crate::model::time::Time;
use crate::support::text::quoted;

/// Every format hands its fields to this, so that ids, times and weights mean the same in all.
pub(crate) struct RowReader {
    pub times: TimeParser,
    time: TimeNeed,
    weighted: bool,
    weights_are_chances: bool,
    pub only_checks: bool,
    pub decimal: Option<DecimalMark>,
    /// Whether bytes have been replaced with U+FFFD, so that an id which holds one is damaged.
    pub lossy: bool,
    /// Whether the text in hand is all ASCII, so that no id needs composing.
    ascii: bool,
    /// The roles that a message's metadata fills where its value does not, and their texts for the message in hand.
    pub supplied: Roles<bool>,
    supplies: Option<Box<Roles<String>>>,
    pub warnings: Warnings,
    /// Only for their warnings.
    pub conditions: Vec<Condition>,
}

/// What databases and dataframes write for a missing number.
fn is_null(text: &str) -> bool {
    text.len() <= 4
        && ["", "null", "\\N", "NA", "N/A", "NaN", "NaT", "None"].iter().any(|null| text.eq_ignore_ascii_case(null))
}

/// What databases write for a missing id.
#[inline(always)]
fn is_absent(text: &str) -> bool {
    matches!(text, "" | "\\N" | "NULL")
}

impl RowReader {
    pub fn new(options: &DecodeOptions) -> RowReader {
        let DecodeOptions { times, time, weighted, weights_are_chances, only_checks, supplied, .. } = options.clone();
        RowReader {
            times,
            time,
            weighted,
            weights_are_chances,
            only_checks,
            decimal: Some(DecimalMark::Point),
            lossy: false,
            ascii: false,
            supplied,
            supplies: None,
            warnings: Warnings::default(),
            conditions: options.conditions.clone(),
        }
    }

    /// The positions and warnings that are new since the last call. `batch` is what has been decoded since then.
    pub fn take_warnings(&mut self, batch: &Batch) -> Vec<(u64, String)> {
        self.warnings.compare_ids(batch);
        std::mem::take(&mut self.warnings.pending)
    }

    /// Looks over the text that the next rows come from.
    #[inline]
    pub fn note_text(&mut self, text: &str) {
        self.ascii = text.bytes().fold(true, |plain, byte| plain & byte.is_ascii() & (byte != b'\\'));
    }

    /// Says that the next rows' text has not been looked over.
    #[inline]
    pub fn note_any_text(&mut self) {
        self.ascii = false;
    }

    pub fn supply(&mut self, role: Role, text: &str, place: Place) {
        text.clone_into(&mut self.supplies.get_or_insert_default()[role]);
        if text.is_empty() {
            self.warnings.raise(Warning::MissingField, place.position);
        }
    }

    /// Whether `push_contact` may be used.
    pub fn takes_contacts(&self) -> bool {
        !self.weighted && self.supplies.is_none()
    }

    /// The short way for an event that is a contact and no more, and whose ids are ASCII and at most `MAX_ID` long.
    /// Returns false if it must go the long way after all.
    #[inline(always)]
    pub fn push_contact(&self, src: &str, dst: &str, time: Time, place: Place, batch: &mut Batch) -> bool {
        if is_absent(src) || is_absent(dst) {
            return false;
        }
        let [src, dst] = if self.only_checks { [""; 2] } else { [src, dst] };
        batch.push(Event::contact(src, dst, time), place);
        true
    }

    /// Adds the event with these fields to the batch. An absent field is empty.
    #[inline(always)]
    pub fn push(&mut self, fields: &Roles<&str>, place: Place, batch: &mut Batch) -> Result<(), Fault> {
        if self.ascii && self.supplies.is_none() {
            self.push_composed(fields, place, batch)
        } else {
            self.compose_and_push(fields, place, batch)
        }
    }

    #[inline(never)]
    fn compose_and_push(&mut self, fields: &Roles<&str>, place: Place, batch: &mut Batch) -> Result<(), Fault> {
        let supplies = self.supplies.take();
        let mut fields = *fields;
        for (field, supply) in fields.0.iter_mut().zip(supplies.iter().flat_map(|supplies| &supplies.0)) {
            *field = if field.is_empty() { supply } else { field };
        }
        let composed = fields.0.map(compose);
        let pushed = self.push_composed(&Roles(composed.each_ref().map(|field| &**field)), place, batch);
        self.supplies = supplies;
        pushed
    }

    #[inline(always)]
    fn push_composed(&mut self, fields: &Roles<&str>, place: Place, batch: &mut Batch) -> Result<(), Fault> {
        let present = |role| Some(fields[role]).filter(|text| !is_absent(text));
        let src = present(Role::Src);
        let dst = present(Role::Dst);
        let item = present(Role::Item);
        let graph = present(Role::Graph).unwrap_or(DEFAULT_GRAPH);
        let Some(src) = src.filter(|_| dst.is_some() || item.is_some()) else {
            let missing = if src.is_none() { "src" } else { "dst" };
            return Err(Fault::malformed(format!(
                "there is no {missing}: fill it in, or name its field with --columns"
            )));
        };
        for name in [src, dst.unwrap_or(""), item.unwrap_or(""), graph] {
            if name.len() > MAX_ID || self.lossy {
                check_id(name)?;
            }
        }
        let time = match (fields[Role::Time], fields[Role::Clock]) {
            ("", _) if self.time != TimeNeed::Required => Ok(None),
            ("", _) => Err("there is no time: fill it in, or name its field with --columns".into()),
            (time, "") => self.times.parse(time, self.decimal).map(Some),
            (date, clock) => self.times.parse(&format!("{date} {clock}"), self.decimal).map(Some),
        };
        let time = time.map_err(|cause| Fault::new(Skip::BadTime, cause))?;
        let weight = if self.weighted && !is_null(fields[Role::Weight]) {
            Some(self.weight(fields[Role::Weight])?)
        } else {
            None
        };
        if self.weighted && weight.is_none() && dst.is_some() {
            self.warnings.raise(Warning::MissingWeight, place.position);
        }
        if !self.weighted && fields[Role::Weight].starts_with('-') && fields[Role::Weight].len() > 1 {
            self.warnings.raise(Warning::NegativeWeight, place.position);
        }
        batch.push(Event { src, dst, time, weight, item, graph }, place);
        Ok(())
    }

    fn weight(&self, text: &str) -> Result<f64, Fault> {
        let cause = match parse_number(text, self.decimal).or_else(|cause| duration(text, self.decimal).ok_or(cause)) {
            Ok(weight) if self.weights_are_chances && !(0.0..=1.0).contains(&weight) => {
                format!(
                    "the weight {} is not from 0 to 1, so it is no probability: correct it, or use another --influence",
                    quoted(text)
                )
            }
            Ok(weight) if (0.0..=MAX_WEIGHT).contains(&weight) => return Ok(weight),
            Ok(_) => format!("the weight {} is not from 0 to 10^12: correct it, or use --weight count", quoted(text)),
            Err(cause) => format!("the weight {cause}"),
        };
        Err(Fault::new(Skip::BadWeight, cause))
    }
}

/// An accent may be part of its letter or follow it, as macOS writes it. Unicode holds both to be the same text.
pub(crate) fn compose(id: &str) -> Cow<'_, str> {
    if id.is_ascii() || is_nfc(id) { id.into() } else { id.nfc().collect::<String>().into() }
}

pub(crate) fn check_id(id: &str) -> Result<(), Fault> {
    if id.len() > MAX_ID {
        let cause = format!("the id {} is over {MAX_ID} bytes long: shorten it, or check --columns", quoted(id));
        Err(Fault::new(Skip::TooLong, cause))
    } else if id.contains(char::REPLACEMENT_CHARACTER) {
        Err(Fault::malformed(format!(
            "{} is not valid UTF-8: name the encoding, as in --encoding windows-1252, or save the text as UTF-8",
            quoted(id)
        )))
    } else {
        Ok(())
    }
}
