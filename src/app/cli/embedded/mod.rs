//! The commands for another program in the same process. The Python package is a thin layer over this.
//!
//! Options are named as flags are, and results are Arrow's tables. None of it is part of the library's interface.

mod stream;

pub use stream::Stream;

use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;

use super::analyze::{self, write_labels, write_nodes};
use super::export::{analyse, put_off_analyses};
use super::task::{Caller, Task, end_at};
use super::{compare, replay};
use crate::app::analyses::{self, Kind, Suite};
use crate::app::config::{Values, keys, list_mark};
use crate::app::records::all_tables;
use crate::app::scheduler::RecordOutput;
use tiestream_connectors::{Gathered, HistorySource};
use tiestream_core::record::{Record, Table};
use tiestream_core::{EngineView, Snapshot, Stop, TieFilter, TieOutput, Time, quoted};
use tiestream_formats::{Chunk, Content, Frame, arrow_schema};
use tiestream_system::failure::{Cause, UsageError};
use tiestream_system::threads::lock;

/// Events to read.
pub enum Input {
    /// Files and folders.
    Paths(Vec<PathBuf>),
    /// A data frame.
    Frame(SchemaRef, Vec<RecordBatch>),
}

/// Flags without their dashes, or settings as `section.key`, each with its values.
pub type Options = Vec<(String, Vec<String>)>;

/// Every table by name, whether or not it has rows.
pub type Tables = Vec<(&'static str, SchemaRef, Vec<RecordBatch>)>;

/// Why there is no result, with the program's own message.
#[derive(Debug)]
pub enum Error {
    /// An option is unknown, or makes no sense.
    Option(String),
    /// A file cannot be opened.
    File(std::io::ErrorKind, String),
    /// The input cannot be used as it is.
    Input(String),
}

impl<E: Into<anyhow::Error>> From<E> for Error {
    fn from(error: E) -> Error {
        let error = error.into();
        let message = format!("{error:#}");
        match error
            .chain()
            .filter_map(|cause| cause.downcast_ref::<std::io::Error>())
            .find(|error| error.raw_os_error().is_some())
        {
            _ if Cause::of(&error) == Cause::Usage => Error::Option(message),
            Some(error) => Error::File(error.kind(), message),
            None => Error::Input(message),
        }
    }
}

/// Asks work on another thread to end soon.
#[derive(Clone, Default)]
pub struct Interrupt(Stop);

impl Interrupt {
    /// Makes the request.
    pub fn request(&self) {
        self.0.request();
    }
}

impl From<Input> for HistorySource {
    fn from(input: Input) -> HistorySource {
        match input {
            Input::Paths(paths) => HistorySource::Files(paths),
            Input::Frame(schema, batches) => HistorySource::Frame(Frame { schema, batches: batches.into() }),
        }
    }
}

/// The settings that no command has a use for here, by how their keys begin. The caller has the results, the logs and
/// the sockets, and there is neither Kafka nor a live stream.
const NEVER_USED: &[&str] = &[
    "output.target",
    "output.format",
    "output.roll",
    "output.delivery",
    "output.current_ties",
    "http.",
    "log.",
    "state.",
    "notify.",
    "limits.history",
    "limits.posts",
    "daemon.",
    "cluster.",
    "kafka.",
    "registry.",
    "analyses.job",
    "input.source",
    "input.start",
    "input.sharding",
    "input.schema",
    "input.skip_",
    "window.lateness",
    "window.idle",
];

/// A question returns one table, about one window.
fn is_unused_by_questions(key: &str) -> bool {
    key.ends_with(".every")
        || ["output.records", "input.speed", "ties.refresh", "analyses.run", "analyses.memory"].contains(&key)
}

/// Adds the options of a command to `values`. It refuses those that would have no effect, among them what `is_unused`.
fn set_options(
    values: &mut Values,
    command: &str,
    options: Options,
    is_unused: impl Fn(&str) -> bool,
) -> Result<(), UsageError> {
    let is_offered = |key: &str| !is_unused(key) && !NEVER_USED.iter().any(|start| key.starts_with(start));
    let analysis = analyses::named(command);
    let commands = match command {
        "compare" => keys::COMPARE,
        _ if analysis.is_some() || command == "ties" => analyze::flags_of(command),
        _ => keys::REPLAY,
    };
    let flags = || {
        let offered = keys::flags_in(commands, analysis).filter(|(key, _)| is_offered(key.name));
        offered.map(|(key, flag)| (key.name, flag.name.replace('-', "_")))
    };
    for (name, given) in options {
        let flag = flags().find(|(_, flag)| *flag == name).map(|(key, _)| key);
        let Some(key) = flag.or(Some(name.as_str()).filter(|name| name.contains('.') && is_offered(name))) else {
            let known = flags().map(|(_, flag)| flag).collect::<Vec<_>>().join(", ");
            let near = flags().find(|(_, flag)| strsim::damerau_levenshtein(flag, &name) <= 1);
            let cure = near.map_or(format!("it has {known}"), |(_, flag)| format!("did you mean {flag}?"));
            return Err(UsageError(format!("{command} has no option {}: {cure}", quoted(&name))));
        };
        values.set(key, &given.join(list_mark(key)), &name)?;
    }
    Ok(())
}

fn into_tables(chunks: Vec<(Table, Chunk)>) -> Tables {
    let rows_of = |wanted: Table| {
        let own = chunks.iter().filter(|(table, _)| *table == wanted);
        own.filter_map(|(_, chunk)| if let Chunk::Arrow(rows) = chunk { Some(rows.clone()) } else { None }).collect()
    };
    all_tables().iter().map(|table| (table.name, arrow_schema(table), rows_of(table))).collect()
}

/// Runs `replay`, `compare`, a question of `analyze`, or `window`: the ties and nodes of a replay's last window, or of that at `until`.
pub fn run(command: &str, input: Input, options: Options, interrupt: &Interrupt) -> Result<Tables, Error> {
    let tables = Gathered::default();
    let caller = Caller { stop: interrupt.0.clone(), tables: tables.clone() };
    let mut task =
        Task { source: input.into(), values: Values::default(), caller: Some(caller), pipes: Default::default() };
    set_options(&mut task.values, command, options, |key| match command {
        "replay" | "window" => key == "window.at",
        _ => is_unused_by_questions(key),
    })?;
    match command {
        "replay" => replay::run(&task)?,
        "compare" => compare::run(task, None, None)?,
        "window" => last_window(task)?,
        question => analyze::run(question, task)?,
    }
    Ok(into_tables(std::mem::take(&mut lock(&tables))))
}

fn last_window(mut task: Task) -> anyhow::Result<()> {
    task.values.set("output.records", "all", "window")?;
    task.values.set("output.dead_letter", "", "window")?;
    task.values.ask_about_one_window();
    let mut settings = task.settle(Content::Records)?;
    let kinds = put_off_analyses(&mut settings);
    let tick =
        Some(settings.range.end).filter(|&until| until != Time::NEVER).and_then(|until| end_at(until, &mut settings));
    task.replay_until(tick, &settings, |engine, buffer, stop| {
        write_window(engine, &kinds, &settings.suite, stop, &mut |record| buffer.record(record))
    })
}

fn write_window(
    engine: &dyn EngineView,
    kinds: &[Kind],
    suite: &Arc<Suite>,
    stop: &Stop,
    out: &mut dyn FnMut(Record),
) -> anyhow::Result<()> {
    write_labels(engine, out, TieOutput::All, None)?;
    for graph in engine.graph_names() {
        let found = suite.partition(&Snapshot::build(engine.capture(graph, TieFilter::All)()), stop)?;
        let roles = analyse(engine, graph, kinds, suite, &found, stop)?;
        write_nodes(engine, graph, &roles, suite, |_| Ok(found), out);
    }
    Ok(())
}
