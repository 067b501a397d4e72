//! What only a look through whole files can settle: the ends, the order of day and month, and which cells are lists.

use std::sync::Arc;

use anyhow::{Result, bail};

use super::source::EventFile;
use crate::app::format::{ColumnSpec, Finding, LazyLists, Lists, Reader, Split, Verbosity};
use crate::model::time::Time;

/// Settles each file, and lets what one has shown count for the others.
pub(super) fn settle(files: &mut [EventFile]) -> Result<()> {
    for file in files.iter_mut() {
        settle_file(file)?;
    }
    let mut orders = files.iter().filter_map(|file| file.decode.times.order);
    let order = orders.next().filter(|&first| orders.all(|order| order == first));
    let mut whole = files.to_vec();
    for file in &mut whole {
        file.decode.times.order = file.decode.times.order.or(order);
        file.decode.ids.split = Split::Never;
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

fn settle_file(file: &mut EventFile) -> Result<()> {
    if let Some(dated) = file.decode.with_folder_time().filter(|_| !starts_with_times(file)) {
        file.decode = dated;
    }
    let mut reader = file.reader(&Arc::default(), Verbosity::Silent)?;
    if let Some(finding) = look_for_ends(&mut reader, file)? {
        match finding {
            Finding::Question(question) => bail!("{}: {question}", file.name),
            Finding::Sure { names, warning } => {
                tracing::warn!("{}: {warning}", file.name);
                file.decode.columns = Some(ColumnSpec::Names(names));
            }
        }
        reader = file.reader(&Arc::default(), Verbosity::Silent)?;
        reader.next().transpose()?;
    }
    while reader.times().needed_order && reader.times().order.is_none() && reader.next().transpose()?.is_some() {}
    file.decode.times.order = reader.times().order;
    Ok(())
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
            && let sure @ Some(Finding::Sure { .. }) = reader.find_ends(&file.decode)
        {
            return Ok(sure);
        }
    }
    Ok(reader.find_ends(&file.decode).filter(|_| file.decode.program.is_none()))
}
