//! `tiestream compare`

use anyhow::{Result, bail};
use clap::{ArgMatches, Command};

use super::analyze::drop_stream_settings;
use super::export::{choose, graph_flag};
use super::flags;
use super::report::{is_page, sources};
use super::task::Task;
use super::window::choose_window;
use crate::app::analyses::{Memory, Run, SPANNERS, Suite};
use crate::app::config::{Settings, is_folder, keys};
use crate::app::dates::when;
use crate::app::records::{COMPARISON, Comparison, DIFFERENCE, Difference};
use crate::app::report::{Compared, title_of};
use crate::app::scheduler::RecordOutput;
use tiestream_connectors::Endpoint;
use tiestream_core::changes::{self, Side};
use tiestream_core::{
    Capture, DEFAULT_GRAPH, EngineOptions, Event, Record, Snapshot, Span, Stop, TieFilter, Time, WindowShape, defer,
    start_engine,
};
use tiestream_formats::{Content, Layout, OutputFormat, TimeNeed, compose};
use tiestream_system::failure::UsageError;

pub(super) fn command() -> Command {
    Command::new("compare")
        .about("Set the window before a time beside the one after it: in words, on a page or in tables")
        .arg(flags::paths("Files, folders, - or a kafka:// address"))
        .arg(graph_flag())
        .args(flags::of(keys::COMPARE))
        .mut_arg("window.at", |at| at.required(true).help("Where the first window ends and the second begins"))
        .mut_arg("window.size", |size| {
            size.help("The length of each, such as 90d or 3mo; chosen to suit the events if not given")
        })
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    let task = Task::of_command(matches)?;
    let is_for_records = match task.values.optional("output.target")? {
        Some(Endpoint::File(path)) => Content::Report.check_name(&path).is_err() || is_folder(&path),
        Some(Endpoint::Kafka(_)) => true,
        _ => false,
    };
    let is_in_words = !is_for_records && task.values.text("output.format").is_none();
    let graph = matches.get_one::<String>("graph").map(|name| compose(name));
    run(task, graph.as_deref(), is_in_words.then(|| title_of(&sources(matches))))
}

/// The two windows, and their shape.
struct Windows {
    start: Time,
    at: Time,
    end: Time,
    shape: WindowShape,
}

/// With a `title` it writes words about one graph, and else records about each.
pub(super) fn run(mut task: Task, graph: Option<&str>, title: Option<String>) -> Result<()> {
    let content = if title.is_some() { Content::Report } else { Content::Records };
    let (settings, windows) = settle(&mut task, content)?;
    let is_page = is_page(&task);
    task.replay(&settings, |engine, buffer, stop| {
        let mut graphs: Vec<String> = engine.graph_names().into_iter().map(String::from).collect();
        if graph.is_some() || title.is_some() || graphs.is_empty() {
            graphs = vec![choose(graph, &engine.graph_names())?];
        }
        for graph in &graphs {
            let halves = split(&engine.capture(graph, TieFilter::All)(), &windows, &settings.engine)?;
            if let Some(empty) = halves.iter().position(|half| half.events == 0) {
                let [from, to] =
                    [0, 1].map(|next| when([windows.start, windows.at, windows.end][empty + next], windows.shape));
                let cause = format!("no contacts from {from} to {to}");
                if graphs.len() == 1 {
                    bail!(UsageError(format!("there are {cause}: `tiestream inspect` shows when they were")));
                }
                tracing::warn!("graph {} is left out, since it has {cause}", tiestream_core::quoted(graph));
                continue;
            }
            let notes = notes(&halves, &windows);
            let (sizes, differences) = compare(halves, &windows, &settings.suite, stop)?;
            if let Some(title) = &title {
                let words = Compared::new(
                    title.clone(),
                    (&sizes, windows.end),
                    &differences,
                    &notes,
                    windows.shape,
                    &settings.suite,
                );
                buffer.line(&if is_page { words.page() } else { words.text() });
                continue;
            }
            notes.iter().for_each(|note| tracing::warn!("{note}"));
            let bodies = [COMPARISON.body(&sizes)].into_iter().chain(differences.iter().map(|it| DIFFERENCE.body(it)));
            bodies.for_each(|body| buffer.record(Record::new(body, graph, Some(windows.end))));
        }
        Ok(())
    })
}

/// Both windows are read as one, in whatever order the events come.
fn settle(task: &mut Task, content: Content) -> Result<(Settings, Windows)> {
    drop_stream_settings(&mut task.values)?;
    for (key, value) in
        [("analyses.run", "none"), ("window.slide", ""), ("window.weight", "count"), ("http.listen", "")]
    {
        task.values.set(key, value, "compare")?;
    }
    task.values.main_table = Some(DIFFERENCE.table());
    task.values.ask_about_one_window();
    choose_window(task, content)?;
    let asked = task.settle(content)?;
    let shape = asked.engine.window;
    let at = task.values.required("window.at", asked.at)?;
    let Some(length) = shape.extent() else {
        bail!(
            task.values.invalid("window.size", "the two windows need a length, such as 90d, and the events need times")
        );
    };
    let windows = Windows { start: length.before(at), at, end: length.later(at), shape };

    task.values.set("window.size", "all", "compare")?;
    task.values.set("window.slide", "", "compare")?;
    task.values.set("window.calendar", "false", "compare")?;
    let mut settings = task.settle(content)?;
    settings.range = windows.start..windows.end;
    settings.input.decode.time = TimeNeed::Required;
    settings.engine = settings.engine.unlabelled();
    if content == Content::Report {
        (settings.format, settings.layout) = (OutputFormat::Jsonl, Layout::Records);
    }
    Ok((settings, windows))
}

/// One window, with the times of its first and last contact.
struct Half {
    capture: Capture,
    events: u64,
    times: [Time; 2],
}

fn split(both: &Capture, windows: &Windows, options: &EngineOptions) -> Result<[Half; 2]> {
    let half = |is_after: bool| {
        let mut engine = start_engine(options.clone());
        let (mut events, mut times) = (0, [Time::NEVER, windows.start]);
        for log in both.log.iter() {
            log.for_each(both.pairs.iter().map(|pair| pair.ends), |time, ends, sender| {
                let [src, dst] = [sender, 1 - sender].map(|end| both.names[ends[end] as usize].as_str());
                if (time >= windows.at) == is_after && engine.accept(Event::contact(src, dst, time)).is_ok() {
                    (events, times) = (events + 1, [times[0].min(time), times[1].max(time)]);
                }
            });
        }
        engine.close_all(&mut |_| {})?;
        anyhow::Ok(Half { capture: engine.capture(DEFAULT_GRAPH, TieFilter::All)(), events, times })
    };
    Ok([half(false)?, half(true)?])
}

/// Where the events cover only a part of a window, many would seem to have come or left. A night that both have is no such part.
fn notes([before, after]: &[Half; 2], &Windows { start, at, end, shape }: &Windows) -> Vec<String> {
    let is_long = |gap: Span, other: Span| gap.as_secs_f64() - other.as_secs_f64() > 0.25 * (at - start).as_secs_f64();
    let late = is_long(before.times[0] - start, after.times[0] - at)
        .then(|| format!("the first window has no contact before {}", when(before.times[0], shape)));
    let early = is_long(end - after.times[1], at - before.times[1])
        .then(|| format!("the second window has no contact after {}", when(after.times[1], shape)));
    late.into_iter().chain(early).map(|note| note + ", which makes them differ").collect()
}

fn compare(
    halves: [Half; 2],
    windows: &Windows,
    suite: &std::sync::Arc<Suite>,
    stop: &Stop,
) -> Result<(Comparison, Vec<Difference>)> {
    let events = halves.each_ref().map(|half| half.events);
    let seen = |half: &Half| {
        let capture = half.capture.clone();
        Snapshot::build(suite.prepare(defer(move || capture), [&SPANNERS])())
    };
    let seen = halves.each_ref().map(seen);
    let snapshots = halves.map(|half| Snapshot::build(half.capture));
    let old = suite.partition(&snapshots[0], stop)?;
    let new = suite.follow(&old, &snapshots[1], stop)?;
    let communities = [&*old, &new];
    // Many sets of spanners are about as good, so the second window's replace the first's only for a real gain.
    let mut memory = Memory::default();
    let mut roles = |when: usize| {
        let run = Run { holds_still: true, communities: Some(communities[when]), ..Run::whole(&seen[when], stop) };
        anyhow::Ok(suite.roles(&SPANNERS, &suite.get(&SPANNERS).run(run, &mut memory)?))
    };
    let roles = [roles(0)?, roles(1)?];
    let spanners = roles.each_ref().map(|roles| roles.by_node.keys().map(String::as_str).collect::<Vec<_>>());
    let sides = [0, 1].map(|when| Side {
        snapshot: &snapshots[when],
        communities: communities[when],
        spanners: &spanners[when],
    });
    let group_of = |node: &str| suite.grouping().of_file(node);
    let mut found =
        changes::compare(sides, (!suite.grouping().finds_communities()).then_some(&group_of), suite.least_group());
    found.retain(|it| !suite.names_nobody() || it.nodes.is_empty());
    let record = |changes::Difference { kind, nodes, groups, sizes, counts: [before, after], expected }| Difference {
        kind,
        nodes,
        groups,
        sizes,
        before,
        after,
        expected: (expected * 100.0).round() / 100.0,
    };
    let [nodes, edges] =
        [Snapshot::node_count, Snapshot::edge_count].map(|count| snapshots.each_ref().map(|it| count(it) as u64));
    let sizes = Comparison {
        start: windows.start,
        at: windows.at,
        events_before: events[0],
        events_after: events[1],
        nodes_before: nodes[0],
        nodes_after: nodes[1],
        edges_before: edges[0],
        edges_after: edges[1],
    };
    Ok((sizes, found.into_iter().map(record).collect()))
}
