//! Fields to an event, whatever the format.

use std::borrow::Cow;

use hashbrown::HashSet;
use unicode_normalization::{UnicodeNormalization, is_nfc};

use super::batch::{Batch, Fault, MAX_ID, Place, ShortId};
use super::detect::columns::{MoreDst, Role, Roles};
use super::detect::doubts::Survey;
use super::detect::doubts::events::{EventCheck, negative_weight};
use super::detect::sample::FieldSample;
use super::ids::{IdRules, are_plain};
use super::number::{DecimalMark, duration, parse_number};
use super::time::{TimeParser, times_in};
use super::warnings::{Doubt, DoubtKind, Warnings};
use super::{DecodeOptions, TimeNeed};
use tiestream_core::{DEFAULT_GRAPH, Event, MAX_WEIGHT, Skip, Time, quoted};
use tiestream_system::threads::lock;

/// The events of one row may take this much memory: a long sender with many recipients multiplies.
pub(super) const MAX_EXPANSION: usize = 64 << 20;

/// Every format hands its fields to this, so that ids, times and weights mean the same in all.
pub struct RowReader {
    pub times: TimeParser,
    time: TimeNeed,
    weighted: bool,
    weights_are_chances: bool,
    weight_scale: f64,
    ids: IdRules,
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
    /// For the doubts: what the user has said, the names of the fields that have roles, and the first rows.
    pub options: Box<DecodeOptions>,
    pub fields: Box<Roles<String>>,
    pub survey: Option<Box<Survey>>,
    check: EventCheck,
    /// Of the objects in which no ends were found, if somebody wants it.
    pub sample: Option<FieldSample>,
}

/// What databases and dataframes write for a missing number.
pub(super) fn is_null(text: &str) -> bool {
    text.len() <= 4
        && ["", "-", "null", "\\N", "NA", "N/A", "NaN", "NaT", "None"]
            .iter()
            .any(|null| text.eq_ignore_ascii_case(null))
}

/// What databases and network logs write for a missing id.
#[inline(always)]
pub(super) fn is_absent(text: &str) -> bool {
    matches!(text, "" | "-" | "\\N" | "NULL")
}

impl RowReader {
    pub fn new(options: &DecodeOptions) -> RowReader {
        let DecodeOptions { times, time, weighted, weights_are_chances, only_checks, supplied, .. } = options.clone();
        RowReader {
            times,
            time,
            weighted,
            weights_are_chances,
            weight_scale: options.weight_scale.unwrap_or(1.0),
            ids: options.ids.clone(),
            only_checks,
            decimal: Some(DecimalMark::Point),
            lossy: false,
            ascii: false,
            supplied,
            supplies: options.folders.supplies.clone(),
            warnings: Warnings::default(),
            options: Box::new(options.clone()),
            fields: Box::default(),
            survey: Survey::start(options),
            check: EventCheck::default(),
            sample: None,
        }
    }

    /// The doubts that are new since the last call. `batch` is what has been decoded since then, or `None` at the end.
    pub fn take_doubts(&mut self, batch: Option<&Batch>) -> Vec<Doubt> {
        let RowReader { options, fields, survey, check, warnings, times, .. } = self;
        if options.ids.is_bipartite && !options.surveys {
            options.told.note_bipartite();
        }
        if let Some(batch) = batch {
            check.look_over(batch, fields, options, warnings);
            let excluded = options.privacy.excluded.as_ref().filter(|_| !warnings.has(DoubtKind::NearlyExcluded));
            if let Some(place) = excluded.and_then(|excluded| excluded.near_miss(batch)) {
                let text =
                    "an id differs only in case from one of --exclude, and is kept: list both, or pass --fold-ids";
                warnings.raise(DoubtKind::NearlyExcluded, place.position, || text);
            }
        }
        if let Some(survey) = survey {
            survey.pass(batch.iter().flat_map(|batch| batch.passed.counts()).map(|(_, count)| count).sum());
            if batch.is_none() || survey.is_due(options) {
                survey.judge(fields, options, times).into_iter().for_each(|doubt| warnings.add(doubt));
            }
        }
        survey.take_if(|survey| batch.is_none() || survey.is_full(options));
        // For files, the look through all of them has concluded this.
        let year = (batch.is_none() || !times.short_years.needs_more()).then(|| times.doubt_year()).flatten();
        let local = times.doubtful_local.take().map(|text| Doubt::new(DoubtKind::LocalTime, text));
        year.into_iter().chain(local).for_each(|doubt| warnings.add(doubt));
        // Each is given once, and a survey does not tell them.
        let near_misses =
            options.conditions.iter().filter(|_| !options.surveys).filter_map(|condition| condition.take_doubt());
        let mut doubts: Vec<Doubt> = warnings.pending.drain(..).chain(near_misses).collect();
        if options.max_recipients.is_none() && !options.surveys {
            let mut sizes = lock(&options.told.mail_sizes);
            batch.inspect(|batch| sizes.add(batch));
            doubts.extend(match batch {
                None => sizes.judge(20),
                Some(_) if options.time == TimeNeed::Stamped => sizes.judge(1000),
                Some(_) => None,
            });
        }
        doubts.iter_mut().for_each(|doubt| options.privacy.mask_doubt(doubt));
        doubts
    }

    /// Says that senders and recipients are different kinds of node, as a file may declare.
    pub fn keep_ends_apart(&mut self) {
        self.ids.is_bipartite = true;
        self.options.ids.is_bipartite = true;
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
            self.warnings.miss_field(place.position);
        }
    }

    /// Whether `push_contact` may be used.
    pub fn takes_contacts(&self) -> bool {
        !self.weighted && self.supplies.is_none() && self.ids.keeps_plain_ids() && self.survey.is_none()
    }

    /// The short way for an event that is a contact and no more, and whose ids are ASCII and at most `MAX_ID` long.
    /// Returns false if it must go the long way after all.
    #[inline(always)]
    pub fn push_contact(&self, src: &str, dst: &str, time: Time, place: Place, batch: &mut Batch) -> bool {
        if is_absent(src) || is_absent(dst) || !are_plain(src, dst) {
            return false;
        }
        let [src, dst] = if self.only_checks { [""; 2] } else { [src, dst] };
        batch.push(Event::contact(src, dst, time), place);
        true
    }

    /// The same for the ids at these places of `text`, and quicker if they are short.
    #[inline(always)]
    pub fn push_contact_at(
        &self,
        text: &str,
        [src, dst]: [(usize, usize); 2],
        time: Time,
        place: Place,
        batch: &mut Batch,
    ) -> bool {
        match (ShortId::within(text, src), ShortId::within(text, dst)) {
            (Some(src), Some(dst)) if src.is_word() & dst.is_word() => {
                self.push_words([src, dst], time, place, batch);
                true
            }
            _ => self.push_contact(&text[src.0..src.1], &text[dst.0..dst.1], time, place, batch),
        }
    }

    /// The same for two ids of which each `is_word`.
    #[inline(always)]
    pub(crate) fn push_words(&self, ends: [ShortId; 2], time: Time, place: Place, batch: &mut Batch) {
        match self.only_checks {
            true => batch.push(Event::contact("", "", time), place),
            false => batch.push_short(ends, time, place),
        }
    }

    /// Adds the event with these fields to the batch. An absent field is empty.
    #[inline(always)]
    pub fn push(&mut self, fields: &Roles<&str>, place: Place, batch: &mut Batch) -> Result<(), Fault> {
        let is_one_time = !matches!(fields[Role::Time].as_bytes(), [b'<' | b'[' | b'(', ..]);
        let is_plain = are_plain(fields[Role::Src], fields[Role::Dst]) && is_one_time;
        if is_plain && self.ids.keeps_plain_ids() {
            self.push_one(fields, place, batch)
        } else {
            self.push_to(fields, &[fields[Role::Dst]], place, batch)
        }
    }

    /// Adds an event for each recipient in `cells`, at each of the row's times: all of them, or none.
    #[inline(never)]
    pub fn push_to(
        &mut self,
        fields: &Roles<&str>,
        cells: &[&str],
        place: Place,
        batch: &mut Batch,
    ) -> Result<(), Fault> {
        let mut recipients = Vec::new();
        for cell in cells {
            if let Some(mark) = self.ids.recipients(fields[Role::Src], cell, &mut recipients) {
                self.warnings.doubt_list(cell, mark, place.position);
            }
        }
        if recipients.len() > 1 {
            self.doubt_tested_list(place);
        }
        if let Some(most) = self.options.max_recipients.filter(|&most| recipients.len() > most) {
            let distinct: HashSet<_> = recipients.iter().map(|recipient| self.ids.id(recipient)).collect();
            recipients.retain(|_| distinct.len() <= most);
        }
        if recipients.is_empty() && fields[Role::Item].is_empty() {
            batch.passed.add(Skip::Filtered);
            return Ok(());
        }
        recipients.resize(recipients.len().max(1), "");
        let first_row = batch.rows.len();
        let limit = batch.bytes() + MAX_EXPANSION;
        let src = self.ids.id(fields[Role::Src]);
        let mut item = fields[Role::Item];
        let pushed = times_in(fields[Role::Time]).into_iter().try_for_each(|time| {
            recipients.iter().try_for_each(|recipient| {
                let dst = self.ids.id(recipient);
                let mut event = *fields;
                event[Role::Src] = &src;
                event[Role::Dst] = &dst;
                event[Role::Time] = time;
                // An item is adopted once, however many recipients there are.
                event[Role::Item] = std::mem::take(&mut item);
                self.push_one(&event, place, batch)?;
                check_growth(batch, limit)
            })
        });
        pushed.inspect_err(|_| batch.rows.truncate(first_row))
    }

    /// Is told of a row whose recipients are a list. `--where` cannot take one of them out.
    pub fn doubt_tested_list(&mut self, place: Place) {
        let is_of_recipients = |field: &str| {
            let is_further = |more: &MoreDst| matches!(more, MoreDst::Named(name) if name.eq_ignore_ascii_case(field));
            self.fields[Role::Dst].eq_ignore_ascii_case(field) || self.options.more_dst.iter().any(is_further)
        };
        if self.options.conditions.iter().any(|it| it.lists_values() && is_of_recipients(&it.field)) {
            self.warnings.raise(DoubtKind::TestedList, place.position, || {
                "--where tests a list of recipients, but keeps or drops the whole row: to leave people out and keep \
 the other recipients, list them in a file for --exclude"
            });
        }
    }

    /// Adds an adoption of each of the items.
    pub fn push_items(
        &mut self,
        fields: &Roles<&str>,
        items: &[Cow<str>],
        place: Place,
        batch: &mut Batch,
    ) -> Result<(), Fault> {
        let limit = batch.bytes() + MAX_EXPANSION;
        for item in items {
            let mut adoption = *fields;
            adoption[Role::Dst] = "";
            adoption[Role::Item] = item;
            self.push(&adoption, place, batch)?;
            check_growth(batch, limit)?;
        }
        Ok(())
    }

    #[inline(always)]
    fn push_one(&mut self, fields: &Roles<&str>, place: Place, batch: &mut Batch) -> Result<(), Fault> {
        if self.ascii && self.supplies.is_none() && !self.ids.is_bipartite {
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
        let mut composed = fields.0.map(compose);
        if supplies.is_some() && self.ids.folds_case {
            for end in [Role::Src, Role::Dst] {
                composed[end as usize] = composed[end as usize].to_lowercase().into();
            }
        }
        let [src, dst, ..] = &mut composed;
        [*src, *dst] = self.ids.nodes([std::mem::take(src), std::mem::take(dst)]);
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
                "there is no {missing}: fill it in, name its field with --columns, or leave such rows out with --where 'FIELD!='"
            )));
        };
        for name in [src, dst.unwrap_or(""), item.unwrap_or(""), graph] {
            if name.len() > MAX_ID || self.lossy {
                check_id(name)?;
            }
        }
        let time = match (fields[Role::Time], fields[Role::Clock]) {
            ("" | "-", _) if self.time != TimeNeed::Required => Ok(None),
            ("", _) => Err("there is no time: fill it in, or name its field with --columns".into()),
            (time, "") => self.times.parse(time, self.decimal).map(Some),
            (date, clock) => {
                // pandas keeps a date as its midnight.
                let date = date.strip_suffix("T00:00:00").or(date.strip_suffix(" 00:00:00")).unwrap_or(date);
                self.times.parse(&format!("{date} {clock}"), self.decimal).map(Some)
            }
        };
        let time = time.map_err(|cause| Fault::new(Skip::BadTime, cause))?;
        let weight = if self.weighted && !is_null(fields[Role::Weight]) {
            Some(self.weight(fields[Role::Weight])?)
        } else {
            None
        };
        if self.weighted && weight.is_none() && dst.is_some() {
            self.warnings.raise(
                DoubtKind::MissingWeight,
                place.position,
                || "an event without a weight counts as 1; if the field has another name, see --columns",
            );
        }
        if !self.weighted && fields[Role::Weight].starts_with('-') && fields[Role::Weight].len() > 1 {
            self.doubt_negative_weight(place);
        }
        batch.push(Event::new(src, dst, time, weight, item, graph), place);
        Ok(())
    }

    #[inline(never)]
    fn doubt_negative_weight(&mut self, place: Place) {
        if !self.warnings.has(DoubtKind::NegativeWeight) {
            negative_weight(&self.fields[Role::Weight], &self.options, place.position, &mut self.warnings);
        }
    }

    fn weight(&self, text: &str) -> Result<f64, Fault> {
        let number = parse_number(text, self.decimal).or_else(|cause| duration(text, self.decimal).ok_or(cause));
        let cause = match number.map(|number| number * self.weight_scale) {
            Ok(weight) if self.weights_are_chances && !(0.0..=1.0).contains(&weight) => {
                format!(
                    "the weight {} is not from 0 to 1, so it is no probability: correct it, or use another --influence",
                    quoted(text)
                )
            }
            Ok(weight) if (0.0..=MAX_WEIGHT).contains(&weight) => return Ok(weight),
            Ok(weight) if weight > MAX_WEIGHT => format!(
                "the weight {} is over 10^12: scale all weights, as in --weight-scale 1e-{}, or use --weight count",
                quoted(text),
                (weight / self.weight_scale).log10() as u32 / 3 * 3
            ),
            Ok(_) => format!("the weight {} is not from 0 to 10^12: correct it, or use --weight count", quoted(text)),
            Err(cause) => format!("the weight {cause}"),
        };
        Err(Fault::new(Skip::BadWeight, cause))
    }
}

pub(super) fn check_growth(batch: &Batch, limit: usize) -> Result<(), Fault> {
    match batch.bytes() > limit {
        true => Err(Fault::new(Skip::TooLong, "the lists in the event expand to over 64 MiB: split it")),
        false => Ok(()),
    }
}

/// An accent may be part of its letter or follow it, as macOS writes it. Unicode holds both to be the same text.
pub fn compose(id: &str) -> Cow<'_, str> {
    if id.is_ascii() || is_nfc(id) { id.into() } else { id.nfc().collect::<String>().into() }
}

/// As someone would type it who has no accents on their keyboard, and does not mind capitals.
pub fn plainly(text: &str) -> Cow<'_, str> {
    if text.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase()) {
        return text.into();
    }
    let mut plain = String::with_capacity(text.len());
    // Only these marks are accents. Others, as in Devanagari, are vowels.
    for letter in text.nfkd().filter(|mark| !('\u{300}'..'\u{370}').contains(mark)).flat_map(char::to_lowercase) {
        match letter {
            'ß' => plain += "ss",
            'æ' => plain += "ae",
            'œ' => plain += "oe",
            'ø' => plain.push('o'),
            'ł' => plain.push('l'),
            'đ' => plain.push('d'),
            'ı' => plain.push('i'),
            'ς' => plain.push('σ'),
            '’' => plain.push('\''),
            _ => plain.push(letter),
        }
    }
    plain.into()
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
