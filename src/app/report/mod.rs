//! A history in plain words: what was read, how it changed, and one window's ties and analyses.
//!
//! `over_time` words the whole history, `window` one window, and `comparison` two. A report is written as text, or by `page` as HTML, with a picture that `layout` arranges.

mod comparison;
mod layout;
mod over_time;
mod page;
mod window;

pub(crate) use comparison::Compared;

use anyhow::{Context, Result};
use unicode_width::UnicodeWidthStr;

use super::analyses::{CHANGES, GROUPS, Roles, Section};
use super::dates::when;
use super::history::{GraphHistory, Tick};
use super::http::{Offer, Past, View};
use over_time::OverTime;
use tiestream_core::changes::ChangeKind;
use tiestream_core::{Stop, Time, Weighting, WindowShape, printable, quoted};
use tiestream_formats::{ABOUT_BIPARTITE, Attributes, Doubt};
use tiestream_system::count::{counted, percent};

/// How many rows of each list are shown.
const TEXT_ROWS: usize = 3;
const PAGE_ROWS: usize = 8;
const WIDTH: usize = 100;

pub(crate) struct Reading {
    pub sources: Vec<String>,
    pub events: u64,
    pub skipped: u64,
    /// Of those, the rows that the user did not want.
    pub filtered: u64,
    pub graphs: usize,
    pub window: WindowShape,
    pub weighting: Weighting,
    pub doubts: Vec<Doubt>,
    pub is_bipartite: bool,
    /// Whether the report is to look for changes.
    pub wants_changes: bool,
}

pub(crate) struct Report<'a> {
    title: String,
    /// About the whole history, and then about one window.
    overall: Vec<Section>,
    about_window: String,
    findings: Vec<Section>,
    ticks: Vec<Tick>,
    window: WindowShape,
    view: View,
    communities: std::sync::Arc<tiestream_core::Partition>,
    roles: Roles,
    /// Whether it is about groups only, and so has no picture of the nodes.
    names_nobody: bool,
    attributes: &'a Attributes,
}

impl<'a> Report<'a> {
    pub fn new(
        reading: &Reading,
        history: &GraphHistory,
        past: &Past,
        offer: &'a Offer,
        at: Option<Time>,
        stop: &Stop,
    ) -> Result<Report<'a>> {
        let (graph, mut ticks) = (history.graph.as_str(), Vec::new());
        history.each_tick(Time::NEVER, |tick| ticks.push(tick));
        let busiest = ticks.iter().max_by_key(|tick| tick.summary.edges).context("there are no events to report on")?;
        let kept = history.tick_at(at.or(busiest.window_end).unwrap_or(Time::NEVER));
        let kept = kept.ok().context("--at is before the first tick")?;
        let tick = &kept.tick;
        let elsewhen = at.zip(tick.window_end).filter(|&(at, end)| at >= reading.window.pane().next(end));
        let elsewhen = elsewhen.map(|(at, end)| {
            let next = history.ticks_around(end)[1].map(|next| when(next, reading.window));
            let at = when(at, reading.window);
            match next {
                Some(next) => {
                    format!("No event entered or left it from then until {next}, so it is the one at {at} too.")
                }
                None => format!("--at {at} is after the events, so this is their last window."),
            }
        });
        elsewhen.iter().for_each(|note| tracing::warn!("the window ends before --at. {note}"));
        let view = past.build_view(&kept, stop)?;
        let names_nobody =
            offer.suite.names_nobody() && offer.schedule.iter().all(|&(kind, _)| kind == &GROUPS || kind == &CHANGES);
        let closest = (!names_nobody).then(|| window::closest_ties(&view, reading.weighting, &offer.attributes));
        let mut findings = Vec::from_iter(closest);
        let mut roles = Roles::default();
        for &(kind, _) in offer.schedule.iter().filter(|&&(kind, _)| kind != &CHANGES) {
            let answers = past.analyse(&kept, &view, kind, stop);
            stop.check()?;
            findings.extend(window::of_analysis(kind, &answers, &view, offer));
            offer.suite.add_roles(kind, &answers.unwrap_or_default(), &mut roles);
        }
        let is_wanted = |kind| !names_nobody || matches!(kind, ChangeKind::GroupsParted | ChangeKind::GroupsJoined);
        let over_time = OverTime::of(history, reading.wants_changes.then_some(&offer.suite), is_wanted, stop)?;
        let mut overall = Vec::from_iter(over_time.what_changed(reading.window).filter(|_| reading.wants_changes));
        overall.push(what_was_read(reading, graph, &ticks));
        let note = |title, text: &str| Section { title, says: format!("Note that {text}."), rows: Vec::new() };
        overall.extend(reading.is_bipartite.then(|| note("Two kinds of node", ABOUT_BIPARTITE)));
        for doubt in &reading.doubts {
            overall.push(note("A doubt", doubt.kind.gist().filter(|_| names_nobody).unwrap_or(&doubt.text)));
        }
        overall.extend(over_time.how_the_windows_changed(&ticks, busiest, reading.window));
        let size = format!(
            "{} and {}, of which {} are strong",
            counted(tick.summary.nodes, "node"),
            counted(tick.summary.edges, "tie"),
            percent(tick.summary.strong_edges, tick.summary.edges)
        );
        let about_window = match tick.summary.window_start.zip(tick.window_end) {
            Some((start, end)) => {
                let which = if at.is_some() { "the window" } else { "the busiest window" };
                format!(
                    "The rest is about {which}, from {} to {}: {size}.{}",
                    when(start, reading.window),
                    when(end, reading.window),
                    elsewhen.map_or(String::new(), |note| format!(" {note}"))
                )
            }
            None => format!("The graph has {size}."),
        };
        let communities = view.communities(stop)?.clone();
        Ok(Report {
            title: title_of(&reading.sources),
            overall,
            about_window,
            findings,
            ticks,
            window: reading.window,
            view,
            communities,
            roles,
            names_nobody,
            attributes: &offer.attributes,
        })
    }

    pub fn text(&self) -> String {
        let mut lines = vec![printable(&self.title).into_owned()];
        lines.extend(self.overall.iter().flat_map(|section| section_lines(section, TEXT_ROWS)));
        lines.push(String::new());
        lines.extend(wrap(&self.about_window));
        lines.extend(self.findings.iter().flat_map(|section| section_lines(section, TEXT_ROWS)));
        lines.push(
            "\nFor plots and a picture, add --output report.html. For any other time, use --at or `tiestream explore`."
                .into(),
        );
        lines.join("\n")
    }
}

/// With up to so many of its rows. A long row goes on under itself.
fn section_lines(section: &Section, rows: usize) -> Vec<String> {
    let mut lines = wrap(&format!("{}. {}", section.title.to_uppercase(), section.says));
    let rows: Vec<_> = section.rows.iter().take(rows).map(|row| row.each_ref().map(|cell| printable(cell))).collect();
    let widest = rows.iter().map(|[who, _]| who.width()).max().unwrap_or(0);
    for [who, why] in &rows {
        let room = WIDTH.checked_sub(widest + 4).filter(|&room| 2 * room >= WIDTH).unwrap_or(usize::MAX);
        for (at, part) in wrap_to(room, why).into_iter().enumerate() {
            let who = if at == 0 { who } else { "" };
            lines.push(format!("  {who}{}  {part}", " ".repeat(widest - who.width())));
        }
    }
    lines
}

fn wrap(text: &str) -> Vec<String> {
    wrap_to(WIDTH, text)
}

fn wrap_to(width: usize, text: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in printable(text).split(' ') {
        match lines.last_mut().filter(|line| line.width() + word.width() < width) {
            Some(line) => line.extend([" ", word]),
            None => lines.push(word.into()),
        }
    }
    lines
}

fn what_was_read(reading: &Reading, graph: &str, ticks: &[Tick]) -> Section {
    let mut says = counted(reading.events, "event");
    if reading.filtered > 0 {
        says += &format!(", with {} filtered out", counted(reading.filtered, "row"));
    }
    if reading.skipped > reading.filtered {
        says += &format!(", and {} that had to be left out", counted(reading.skipped - reading.filtered, "row"));
    }
    if reading.graphs > 1 {
        says += &format!(", in {} graphs. This is {}, and --graph picks another", reading.graphs, quoted(graph));
    }
    let ends = ticks.first().and_then(|first| first.window_end).zip(ticks.last().and_then(|last| last.window_end));
    says += &match (ends, reading.window.ticks()) {
        (Some((first, last)), Some(slide)) => {
            let moves = match reading.window.extent() {
                Some(length) => format!("A window of {length} slides over them by {slide}"),
                None => format!("The window keeps them all, and grows by {slide}"),
            };
            let [first, last] = [first, last].map(|time| when(time, reading.window));
            format!(". {moves}, from {first} to {last} ({}).", reading.window.zone().map_or("UTC", |zone| zone.name()))
        }
        _ => ", taken as one graph.".into(),
    };
    Section { title: "What was read", says, rows: Vec::new() }
}

pub(crate) fn title_of(sources: &[String]) -> String {
    let mut title = sources.iter().take(3).cloned().collect::<Vec<_>>().join(", ");
    title.extend(sources.len().checked_sub(4).map(|more| format!(" and {} more", more + 1)));
    title
}
