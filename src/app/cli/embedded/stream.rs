//! An engine that is given events as they come.

use std::sync::Arc;

use anyhow::anyhow;

use super::{Error, Input, Interrupt, Options, Tables, into_tables, is_unused_by_questions, set_options, write_window};
use crate::app::cli::analyze::Question;
use crate::app::cli::task::{Caller, Task};
use crate::app::config::{Settings, Values};
use crate::app::records::NODE;
use tiestream_connectors::{HistorySource, OnError, describe_reject};
use tiestream_core::record::{Record, TIE};
use tiestream_core::{DEFAULT_GRAPH, Event, StreamEngine, Time, start_engine};
use tiestream_formats::{Content, Encoder, Encoding, Split, Verbosity, compose};
use tiestream_system::failure::UsageError;

/// Keeps a window, and closes ticks when it is told to.
pub struct Stream {
    engine: Box<dyn StreamEngine>,
    values: Values,
    settings: Settings,
}

fn task_of(values: &Values) -> Task {
    let caller = Caller { stop: Default::default(), tables: Default::default() };
    Task {
        source: HistorySource::Files(Vec::new()),
        values: values.clone(),
        caller: Some(caller),
        pipes: Default::default(),
    }
}

/// Its caller moves time, asks for each analysis, and is told of each event that does not count.
fn is_unused_by_engines(key: &str) -> bool {
    key.ends_with(".every")
        || ["input.speed", "window.at", "output.dead_letter", "ties.refresh", "analyses.backlog", "analyses.memory"]
            .contains(&key)
}

/// These have shaped the window and its labels by the time that a question is asked.
fn shapes_window(key: &str) -> bool {
    ["input.", "window.", "limits."].iter().any(|section| key.starts_with(section))
        || ["ties.algorithm", "ties.effort", "ties.seed", "ties.time_limit", "ties.verify"].contains(&key)
}

impl Stream {
    /// It takes those options of `replay` that it has a use for.
    pub fn new(options: Options) -> Result<Stream, Error> {
        let mut values = Values::default();
        set_options(&mut values, "Engine", options, is_unused_by_engines)?;
        values.ask_about_one_window();
        let settings = task_of(&values).settle(Content::Records)?;
        if settings.records.has(NODE.name) {
            return Err(values.invalid("output.records", "advance returns no nodes: use to_networkx").into());
        }
        Ok(Stream { engine: start_engine(settings.engine.clone()), values, settings })
    }

    fn time(&mut self, text: &str) -> Result<Time, Error> {
        self.settings.input.decode.times.parse(text, None).map_err(Error::Input)
    }

    /// Returns false for an event that has no place in the window: a self-loop, or one that is too old or out of range.
    fn take(&mut self, event: Event) -> Result<bool, Error> {
        if event.time.is_some_and(|time| !self.settings.range.contains(&time)) {
            return Ok(false);
        }
        match self.engine.accept(event) {
            Err(skip) if skip.is_error() && self.settings.input.on_error == OnError::Fail => {
                Err(Error::Input(skip.to_string()))
            }
            outcome => Ok(outcome.is_ok()),
        }
    }

    /// Takes one event, and says whether it counts. Its names are src, dst, item and graph, and an empty one is missing.
    pub fn add(&mut self, names: [&str; 4], time: Option<&str>, weight: Option<f64>) -> Result<bool, Error> {
        let decode = &self.settings.input.decode;
        if !decode.conditions.is_empty() || decode.program.is_some() || matches!(decode.ids.split, Split::At(_)) {
            let cause =
                "where, jq and split work on rows, and add takes a finished event: use extend, or leave them out";
            return Err(UsageError(cause.into()).into());
        }
        match self.read_and_take(names, time, weight) {
            Err(Error::Input(_)) if self.settings.input.on_error == OnError::Skip => Ok(false),
            outcome => outcome,
        }
    }

    fn read_and_take(&mut self, names: [&str; 4], time: Option<&str>, weight: Option<f64>) -> Result<bool, Error> {
        if names[0].is_empty() {
            return Err(Error::Input("an event needs a src".into()));
        }
        let time = time.map(|time| self.time(time)).transpose()?;
        let decode = &self.settings.input.decode;
        let [src, dst, item, graph] = names.map(compose);
        let [src, dst] = decode.ids.nodes([&src, &dst].map(|id| decode.ids.id(id)));
        let weight = weight.map(|weight| weight * decode.weight_scale.unwrap_or(1.0));
        let [dst, item, graph] = [&dst, &item, &graph].map(|name| Some(&**name).filter(|name| !name.is_empty()));
        let event = Event::new(&src, dst, time, weight, item, graph.unwrap_or(DEFAULT_GRAPH));
        if !decode.privacy.is_needed() {
            return self.take(event);
        }
        let batch = decode.privacy.apply_to(event)?;
        batch.rows.first().map_or(Ok(false), |row| self.take(batch.event(row)))
    }

    /// Takes many events, and says how many count. Those before a bad row are kept.
    pub fn extend(&mut self, input: Input, interrupt: &Interrupt) -> Result<u64, Error> {
        let mut count = 0;
        for file in HistorySource::from(input).open_files(&self.settings.input)? {
            for batch in file.batches(&Arc::default(), Verbosity::Warnings)? {
                let batch = batch?;
                interrupt.0.check()?;
                let reject = batch.rejects.first();
                let fatal = reject.filter(|_| self.settings.input.on_error == OnError::Fail);
                for row in batch.rows.iter().take_while(|row| fatal.is_none_or(|reject| row.place() < reject.place)) {
                    count += u64::from(self.take(batch.event(row))?);
                }
                if let Some(reject) = reject {
                    let place = format!("{}, line {}", file.name, reject.place.position);
                    if fatal.is_some() {
                        return Err(describe_reject(&place, &reject.fault).into());
                    }
                    tracing::warn!(
                        "skipped {} rows, the first at {place}: {}",
                        batch.rejects.len(),
                        reject.fault.cause
                    );
                }
            }
        }
        Ok(count)
    }

    fn gather(
        encoding: Encoding,
        write: impl FnOnce(&mut dyn FnMut(Record)) -> anyhow::Result<()>,
    ) -> Result<Tables, Error> {
        let mut encoder = Encoder::new(encoding);
        let mut chunks = Vec::new();
        write(&mut |record| {
            encoder.record(&record);
            if encoder.is_full() {
                chunks.extend(encoder.take().into_iter().flat_map(|encoded| encoded.chunks));
            }
        })?;
        chunks.extend(encoder.take().into_iter().flat_map(|encoded| encoded.chunks));
        Ok(into_tables(chunks))
    }

    /// Closes the ticks up to a time or, with none, up to that of the latest event.
    pub fn advance(&mut self, time: Option<&str>, interrupt: &Interrupt) -> Result<Tables, Error> {
        let time = time.map(|time| self.time(time)).transpose()?.or(self.engine.final_tick(self.engine.latest_event()));
        let engine = &mut self.engine;
        Stream::gather(self.settings.encoding(), |out| {
            let Some(time) = time else { return Ok(engine.close_all(out)?) };
            while engine.close_next(time, out)?.is_some() {
                interrupt.0.check()?;
            }
            Ok(())
        })
    }

    /// Asks a question of `analyze` about the window at the last tick, or for that `window` itself.
    pub fn ask(&self, command: &str, options: Options, interrupt: &Interrupt) -> Result<Tables, Error> {
        if self.engine.last_change().is_none() && self.engine.latest_event().is_some() {
            return Err(anyhow!("no tick has closed yet: call advance first").into());
        }
        if command == "window" {
            let kinds: Vec<_> = self.settings.schedule.iter().map(|&(kind, _)| kind).collect();
            let encoding =
                Encoding { records: [TIE.table(), NODE.table()].into_iter().collect(), ..self.settings.encoding() };
            return Stream::gather(encoding, |out| {
                write_window(&*self.engine, &kinds, &self.settings.suite, &interrupt.0, out)
            });
        }
        let mut task = task_of(&self.values);
        task.values.set("output.records", "", command)?;
        task.values.set("ties.output", "all", command)?;
        let is_unused = |key: &str| is_unused_by_questions(key) || is_unused_by_engines(key) || shapes_window(key);
        set_options(&mut task.values, command, options, is_unused)?;
        let (settings, question) = Question::settle(command, false, &mut task)?;
        if settings.engine.weight != self.settings.engine.weight {
            return Err(
                UsageError("this influence reads the weights: make the Engine with weight=\"sum\"".into()).into()
            );
        }
        Stream::gather(settings.encoding(), |out| question.answer(&*self.engine, &settings, &interrupt.0, out))
    }
}
