//! `tiestream analyze`

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use clap::{ArgMatches, Command};

use super::countdown::with_overtime;
use super::flags;
use super::measures::{measure, score};
use super::task::{Task, end_at};
use crate::app::analyses::{self, ANALYSES, CHANGES, Kind, Roles, Run, Suite, Tracker};
use crate::app::config::{Commands, Settings, Values, find_key, keys, read_friends, with_nodes_as_read};
use crate::app::http::{LabelledCapture, View};
use crate::app::records::{EXPLAINED_TIE, MEASURES, NODE, SKIPPED, Skipped, TRUTH, list_nodes};
use crate::app::scheduler::RecordOutput;
use tiestream_core::record::{Body, Label, Record, TIE, Tie};
use tiestream_core::{
    DEFAULT_GRAPH, EngineView, Partition, Snapshot, Span, Stop, Stopped, TieFilter, TieOutput, quoted,
};
use tiestream_formats::{Content, compose};

pub(super) fn command() -> Command {
    let question = |name, about| {
        let files = flags::paths(match name == CHANGES.name {
            true => "Files or folders, taken together in order of time; without --window, one is chosen to suit them",
            false => {
                "Files or folders, taken together as one window unless --window is given; a time column is optional"
            }
        })
        .value_name("FILE");
        Command::new(name).about(about).arg(files).args(flags::of_question(flags_of(name), analyses::named(name)))
    };
    Command::new("analyze")
        .about("Answer one question about whole files, or about one window of them")
        .subcommand_required(true)
        .arg_required_else_help(true)
        .subcommand(question("ties", "Which ties are strong, and which weak?"))
        .subcommands(ANALYSES.iter().map(|kind| question(kind.name, kind.question)))
}

pub(super) fn flags_of(question: &str) -> Commands {
    if question == "ties" { keys::ANALYZE_TIES } else { keys::ANALYSIS }
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    let Some((question, matches)) = matches.subcommand() else { return Ok(()) };
    run(question, Task::of_command(matches)?)
}

pub(super) fn run(question: &str, mut task: Task) -> Result<()> {
    if question == CHANGES.name {
        return super::changes::run(task);
    }
    // A stream's config file has a window too, which counts here only with a time.
    let is_named = |key| {
        task.values
            .origin(key)
            .is_some_and(|origin| origin == key || ["window", "slide"].contains(&origin.trim_start_matches("--")))
    };
    let is_of_a_tick = task.values.text("window.at").is_some() || is_named("window.size") || is_named("window.slide");
    let (mut settings, question) = Question::settle(question, is_of_a_tick, &mut task)?;
    let tick = settings.at.and_then(|at| end_at(at, &mut settings));
    if let Some(kind) = question.kind
        && settings.suite.ties.on == TieFilter::All
        && !settings.records.has(NODE.name)
        && !settings.suite.get(kind).uses_labels()
    {
        // Nobody looks at the labels.
        settings.engine.labels = false;
        settings.engine.verify = false;
        settings.engine.only_gathers =
            !is_of_a_tick && settings.suite.ties.is_all() && settings.suite.get(kind).needs_only_contacts();
    }
    task.replay_until(tick, &settings, |engine, buffer, stop| {
        if is_of_a_tick && !engine.graph_names().iter().any(|graph| engine.holds_events(graph)) {
            tracing::warn!("that window has no events: `tiestream inspect` shows when they were");
        }
        question.answer(engine, &settings, stop, &mut |record| buffer.record(record))
    })
}

type Out<'a> = &'a mut dyn FnMut(Record);

/// What is asked beside the settings.
pub(super) struct Question {
    /// `None` asks for the ties.
    kind: Option<Kind>,
    limit: Option<Duration>,
    friends: Option<Vec<[String; 2]>>,
    nodes: Vec<String>,
}

impl Question {
    /// Unless it `is_of_a_tick`, all events are one window.
    pub fn settle(question: &str, is_of_a_tick: bool, task: &mut Task) -> Result<(Settings, Question)> {
        let values = &mut task.values;
        values.use_defaults_of(keys::ANALYZE);
        let kind = analyses::named(question);
        values.main_table = Some(kind.map_or(&TIE, |kind| &kind.answers[0].record).table());
        values.is_whole_input = true;
        values.set("analyses.run", "none", "analyze")?;
        if !is_of_a_tick {
            values.set("window.size", "all", "analyze")?;
            values.set("window.slide", "", "analyze")?;
        } else if values.text("window.slide").is_some()
            || !values.text("window.size").is_some_and(|size| size.eq_ignore_ascii_case("all"))
        {
            // The labels are to be those of a replay, which does not anneal.
            values.set_default("ties.effort", "0");
        }
        drop_stream_settings(values)?;
        let mut settings = task.settle(Content::Records)?;
        let values = &task.values;
        settings.is_brief = task.is_for_a_glance(&settings);
        settings.engine.silent = true;
        settings.engine.count_wedges = kind.is_none();
        let truth = values.path("ties.truth").filter(|_| kind.is_none());
        let friends = truth.map(|path| read_friends(path, &settings.input)).transpose()?;
        let nodes = with_nodes_as_read(values, &settings.input.decode.privacy)?.nodes("ties.node");
        if !nodes.is_empty() && friends.is_some() {
            return Err(values.invalid("ties.node", "give --node or --truth, not both").into());
        }
        let mut limit = None;
        if let Some(kind) = kind {
            settings.suite.get(kind).check_to_run()?;
            settings.suite.get(kind).check_for_one_window(values)?;
            limit = time_limit(values, kind, &settings.suite)?;
        }
        Ok((settings, Question { kind, limit, friends, nodes }))
    }

    pub fn answer(&self, engine: &dyn EngineView, settings: &Settings, stop: &Stop, out: Out) -> Result<()> {
        let suite = &settings.suite;
        let mut roles = Vec::new();
        match self.kind {
            Some(kind) => roles = write_answers(engine, out, kind, suite, self.limit, stop)?,
            None if self.nodes.is_empty() => write_labels(engine, out, settings.engine.ties, self.friends.as_deref())?,
            None => write_reasons(engine, out, settings, &self.nodes)?,
        }
        for graph in
            engine.graph_names().into_iter().filter(|_| self.kind.is_none() && !suite.attributes.by_node.is_empty())
        {
            suite.warn_of_undescribed(engine.capture(graph, TieFilter::All)().names.iter().map(|name| name.as_str()));
        }
        let mut roles = roles.into_iter();
        for graph in engine.graph_names().into_iter().filter(|_| settings.records.has(NODE.name)) {
            write_nodes(engine, graph, &roles.next().unwrap_or_default(), suite, |all| suite.partition(all, stop), out);
        }
        Ok(())
    }
}

pub(super) fn write_nodes(
    engine: &dyn EngineView,
    graph: &str,
    roles: &Roles,
    suite: &Suite,
    find_communities: impl FnOnce(&Snapshot) -> Result<Arc<Partition>, Stopped>,
    out: Out,
) {
    list_nodes(
        engine.capture(graph, TieFilter::All)(),
        &engine.labels(graph),
        roles,
        suite,
        find_communities,
        |node| out(Record::new(node, graph, engine.closed())),
    );
}

fn time_limit(values: &Values, kind: Kind, suite: &Suite) -> Result<Option<Duration>> {
    let Some(key) = find_key(&format!("{}.time_limit", kind.name)) else { return Ok(None) };
    match values.optional::<Span>(key.name)? {
        Some(_) if suite.get(kind).overtime_unit().is_none() => {
            Err(values.invalid(key.name, "only --algorithm search can use more time").into())
        }
        limit => Ok(limit.map(Span::as_duration)),
    }
}

/// Clears what only a stream has use for, so that its config file serves for one answer too.
pub(super) fn drop_stream_settings(values: &mut Values) -> Result<()> {
    let mut of_streams = keys::KEYS.iter().map(|key| key.name).filter(|key| {
        ["state.dir", "ties.refresh"].contains(key) || (key.ends_with(".every") && *key != "state.every")
    });
    Ok(of_streams.try_for_each(|key| values.set(key, "", "this command"))?)
}

/// A question may suit only some of several graphs, as when it names a node. The others are `skipped`.
/// Returns the roles in each graph.
fn write_answers(
    engine: &dyn EngineView,
    out: Out,
    kind: Kind,
    suite: &Arc<Suite>,
    limit: Option<Duration>,
    stop: &Stop,
) -> Result<Vec<Roles>> {
    let mut graphs = engine.graph_names();
    graphs.resize(graphs.len().max(1), DEFAULT_GRAPH);
    let analysis = suite.get(kind);
    let mut most_nodes = 0;
    let answer = |graph: &&str| {
        let snapshot =
            engine.gathered(graph).unwrap_or_else(|| Snapshot::build(suite.capture(engine, graph, [kind])()));
        most_nodes = most_nodes.max(snapshot.node_count());
        let communities = suite.communities_for(kind, || engine.capture(graph, TieFilter::All)(), stop)?;
        let run = |run: Run| suite.run_once(kind, Run { communities: communities.as_deref(), ..run });
        match limit.zip(analysis.overtime_unit()) {
            // The graphs share the time, and a signal ends only the searching.
            Some((limit, unit)) => with_overtime(unit, limit / graphs.len() as u32, stop, |overtime| {
                run(Run { overtime: Some(overtime), ..Run::whole(&snapshot, &Stop::default()) })
            }),
            None => run(Run::whole(&snapshot, stop)),
        }
    };
    let outcomes: Vec<_> = graphs.iter().map(answer).collect();
    if limit.is_none() {
        stop.check()?;
    }
    if let Some(advice) = analysis.advice(&outcomes.iter().flatten().flatten().collect::<Vec<_>>(), most_nodes) {
        tracing::warn!("{advice}");
    }
    if let (Err(error), true) = (&outcomes[0], outcomes.iter().all(Result::is_err)) {
        return Err(error.clone().into());
    }
    let roles = outcomes.iter().map(|outcome| suite.roles(kind, outcome.as_deref().unwrap_or_default())).collect();
    for (graph, outcome) in graphs.into_iter().zip(outcomes) {
        let mut write = |body: Body| out(Record::new(body, graph, engine.closed()));
        match outcome {
            Ok(answers) => answers.iter().for_each(|answer| write(answer.body())),
            Err(error) => write(SKIPPED.body(&Skipped { analysis: kind.name, reason: &error.to_string() })),
        }
    }
    Ok(roles)
}

/// The ties of these nodes, each weak one with the strong ties that keep it weak.
fn write_reasons(engine: &dyn EngineView, out: Out, settings: &Settings, nodes: &[String]) -> Result<()> {
    let which = settings.engine.ties;
    let labelled = |graph| LabelledCapture::of(engine, graph, Tracker::of_the_past(&settings.suite).at(None));
    let views: Vec<_> =
        engine.graph_names().into_iter().map(|graph| (graph, View::new(labelled(graph), &[]))).collect();
    let number = |view: &View, node: &String| view.snapshot.number(&compose(node));
    if let Some(node) = nodes.iter().find(|node| views.iter().all(|(_, view)| number(view, node).is_none())) {
        bail!("{} is not in the graph: check its spelling", quoted(node));
    }
    for (graph, view) in &views {
        let mut places: Vec<u32> =
            nodes.iter().filter_map(|node| number(view, node)).flat_map(|node| view.ties_of(node)).copied().collect();
        places.sort_unstable();
        places.dedup();
        for tie in places.into_iter().map(|place| view.explained(place)).filter(|it| is_wanted(&it.tie, which)) {
            out(Record::new(EXPLAINED_TIE.body(&tie), graph, view.window_end));
        }
    }
    Ok(())
}

fn is_wanted(tie: &Tie, which: TieOutput) -> bool {
    which == TieOutput::All || (which != TieOutput::None && tie.label == Label::Strong)
}

pub(super) fn write_labels(
    engine: &dyn EngineView,
    out: Out,
    which: TieOutput,
    friends: Option<&[[String; 2]]>,
) -> Result<()> {
    for graph in engine.graph_names() {
        let ties = engine.ties_by_strength(graph)?;
        let summary = engine.summary_at(graph, engine.closed());
        let measures = measure(&ties);
        let truths = friends.map(|friends| score(&ties, friends));
        if truths.is_some_and(|[strong, _]| strong.picked == 0) {
            tracing::warn!("no strong tie of graph {} joins two ids of --truth: check their spelling", quoted(graph));
        }
        let bodies = ties
            .iter()
            .map(|(tie, _)| *tie)
            .filter(|tie| is_wanted(tie, which))
            .map(Body::Tie)
            .chain([MEASURES.body(&measures)]);
        let bodies = bodies
            .chain(truths.iter().flatten().map(|truth| TRUTH.body(truth)))
            .chain(summary.as_ref().map(Body::Window));
        for body in bodies {
            out(Record::new(body, graph, engine.closed()));
        }
    }
    Ok(())
}
