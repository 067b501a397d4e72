//! What only a look through whole files can settle: the ends, the order within dates, and which cells are lists. What
//! it leaves in doubt is asked here, before anything is written.

use std::sync::Arc;

use anyhow::{Result, bail};

use super::source::EventFile;
use tiestream_core::{Skip, Time};
use tiestream_formats::{
    Doubt, DoubtKind, Finding, LazyLists, Lists, Reader, ShortYears, Split, Suggestion, TimeParser, Verbosity,
};

/// Of more files, only so many are surveyed, spread evenly.
const MOST_SURVEYED: usize = 32;

/// Settles each file, and lets what one has shown count for the others. If it `asks`, a question stops it.
pub(super) fn settle(files: &mut [EventFile], asks: bool) -> Result<()> {
    let stride = files.len().div_ceil(MOST_SURVEYED);
    let mut years = files.first().map(|first| first.decode.times.clone()).unwrap_or_default();
    for at in 0..files.len() {
        let (earlier, [file, later @ ..]) = files.split_at_mut(at) else { break };
        // One table has one reading.
        if let Some(sibling) = earlier.last().filter(|last| last.schema.is_some() && last.schema == file.schema) {
            file.decode.share_guess(&sibling.decode);
        }
        file.decode.times.short_years = years.short_years;
        let outcome = settle_file(file).map_err(|error| masked(error, file));
        years.short_years = std::mem::replace(&mut file.decode.times.short_years, ShortYears::Settled);
        if later.is_empty() || !years.short_years.needs_more() {
            file.doubts.extend(years.doubt_year());
        }
        if asks && (at % stride == 0 || later.is_empty() || outcome.is_err()) {
            *file = file.surveyed();
        }
        file.doubts.iter_mut().for_each(|doubt| file.decode.privacy.mask_doubt(doubt));
        let questions: Vec<&str> = file.doubts.iter().filter(|it| it.is_question).map(|it| it.text.as_str()).collect();
        if asks && file.decode.may_ask() && !questions.is_empty() {
            bail!("{}: {}", file.name, questions.join(". Also, "));
        }
        outcome?;
    }
    let mut orders = files.iter().filter_map(|file| file.decode.times.order);
    let order = orders.next().filter(|&first| orders.all(|order| order == first));
    let mut whole = files.to_vec();
    for file in &mut whole {
        file.decode.times.order = file.decode.times.order.or(order);
        file.decode.ids.split = Split::Never;
        file.decode.ids.is_bipartite = false;
        file.decode.privacy = Default::default();
    }
    let batches =
        |file: EventFile| file.reader(&Arc::default(), Verbosity::Silent).into_iter().flatten().map_while(Result::ok);
    let lists = Arc::new(LazyLists::new(Box::new(move || Lists::survey(whole.into_iter().flat_map(batches)))));
    for file in files {
        file.decode.times.order = file.decode.times.order.or(order);
        file.decode.ids.lists = Some(lists.clone());
    }
    Ok(())
}

/// An error that is left as it is has the file's name already.
fn masked(error: anyhow::Error, file: &EventFile) -> anyhow::Error {
    let error = file.decode.privacy.mask_error(error);
    if error.to_string().contains(&file.name) { error } else { error.context(file.name.clone()) }
}

fn settle_file(file: &mut EventFile) -> Result<()> {
    if let Some(dated) = file.decode.with_folder_time().filter(|_| !starts_with_times(file)) {
        file.decode = dated;
    }
    let mut reader = file.reader(&Arc::default(), Verbosity::Silent)?;
    if let Some(Finding { likeliest, refusal }) = look_for_ends(&mut reader, file)? {
        let Some(Suggestion { names, is_sure, text }) = likeliest else { bail!("{}: {refusal}", file.name) };
        let mut tried = file.clone();
        tried.decode.take_guess(names);
        if !gives_contacts(&tried) {
            bail!("{}: {refusal}", file.name);
        } else if !is_sure {
            bail!("{}: {text}", file.name);
        }
        *file = tried;
        file.doubts.push(Doubt::new(DoubtKind::GuessedEnds, text));
        reader = file.reader(&Arc::default(), Verbosity::Silent)?;
        reader.next().transpose()?;
    }
    let is_open = |times: &TimeParser| (times.needed_order && times.order.is_none()) || times.short_years.needs_more();
    while is_open(reader.times()) && reader.next().transpose()?.is_some() {}
    file.decode.times.order = reader.times().order;
    file.decode.times.short_years = reader.times().short_years.clone();
    Ok(())
}

/// Whether the first rows give two different ends. A time that cannot be read yet is another question.
fn gives_contacts(file: &EventFile) -> bool {
    let first =
        file.untimed().reader(&Arc::default(), Verbosity::Silent).ok().and_then(|mut reader| reader.next()?.ok());
    first.is_some_and(|batch| {
        batch.rows.iter().map(|row| batch.ends(row)).any(|[src, dst]| src != dst)
            || batch.rejects.iter().any(|reject| reject.fault.reason == Skip::BadTime)
    })
}

fn starts_with_times(file: &EventFile) -> bool {
    let first = file.reader(&Arc::default(), Verbosity::Silent).ok().and_then(|mut reader| reader.next()?.ok());
    first.is_some_and(|batch| batch.rows.iter().any(|row| row.time != Time::NEVER))
}

/// Reads up to the first event. If the file has none, returns what its objects say about the ends.
fn look_for_ends(reader: &mut Reader, file: &EventFile) -> Result<Option<Finding>> {
    reader.start_sample();
    let mut is_judged = false;
    while let Some(batch) = reader.next().transpose()? {
        if !batch.rows.is_empty() || reader.times().needed_order {
            return Ok(None);
        } else if reader.is_sample_full()
            && !std::mem::replace(&mut is_judged, true)
            && let Some(finding) = reader.find_ends().filter(|it| it.likeliest.as_ref().is_some_and(|it| it.is_sure))
        {
            return Ok(Some(finding));
        }
    }
    Ok(reader.find_ends().filter(|_| file.decode.program.is_none()))
}
