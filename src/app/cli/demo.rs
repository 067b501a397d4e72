//! `tiestream demo`

use anyhow::Result;
use clap::{Arg, ArgAction, ArgMatches, Command};

use super::{flags, generate};
use crate::app::config::{Mode, Settings, keys};
use crate::app::generate::{Model, Plan, Shape};
use crate::app::pipeline::{Pipeline, start_services};
use crate::app::scheduler::RecordOutput;
use tiestream_connectors::{Recording, SourceNames};
use tiestream_core::{Body, DEFAULT_GRAPH, Label, Record, TieOutput};
use tiestream_formats::OutputFormat;
use tiestream_system::clock;

const TWO_DAYS: u64 = 8640;
/// An hour passes in two seconds.
const LIVE_SPEED: f64 = 1800.0;

pub(super) fn command() -> Command {
    Command::new("demo")
        .about("Run on a generated stream of teams, bridges and spreading ideas")
        .arg(
            Arg::new("live")
                .long("live")
                .action(ArgAction::SetTrue)
                .help("Pace the stream and serve HTTP, until stopped"),
        )
        .arg(generate::seed())
        .args(flags::of(keys::DEMO))
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    let mut values = flags::values(matches)?;
    let is_live = matches.get_flag("live");
    values.use_defaults_of(keys::DEMO);
    if is_live || values.origin("window.size").is_some() {
        values.set_default("window.slide", "");
    }
    // A visitor should not wait a whole window for the first analyses.
    if is_live && ["window.size", "window.slide"].iter().all(|key| values.origin(key).is_none()) {
        values.set_default("analyses.every", "2h");
    }
    if !is_live && ["window.size", "window.slide", "analyses.every"].iter().all(|key| values.origin(key).is_none()) {
        values.set_default("changes.every", "6h");
    }
    let mode = if is_live { Mode::Live } else { Mode::History };
    // Findings fit neither one CSV file with the rest, nor a window that never moves.
    let mut with_changes = values.clone();
    with_changes.set_default("analyses.run", "all,changes");
    if Settings::new(&with_changes, mode).is_ok() {
        values = with_changes;
    }
    let mut settings = flags::settle(&values, mode)?;
    // Hundreds of changes would push the summaries off the screen.
    let is_brief = settings.format == OutputFormat::Table && values.origin("ties.output").is_none();
    if is_brief {
        settings.engine.ties = TieOutput::None;
    }
    let model = Model::Communities;
    let plan = Plan {
        model,
        events: if is_live {
            ((clock::now() - generate::DEFAULT_START).as_micros() / model.default_gap().as_micros()).max(0) as u64
        } else {
            TWO_DAYS
        },
        seed: matches.get_one("seed").copied().unwrap_or_default(),
        graphs: 1,
        plants_changes: true,
        shape: Shape::default(),
        start: generate::DEFAULT_START,
        gap: model.default_gap(),
    };
    tracing::info!("five teams of 24 talk in circles of four, and only bridges join one team to the next");
    tracing::info!("late on every second day, one member falls silent, and another writes to all of their team");
    let services = start_services(&settings)?;
    let recording = Recording {
        names: SourceNames::lines(["the demo".into()]),
        offsets: Vec::new(),
        bytes: None,
        send: Box::new(move |feeds| feeds.send_all(plan.batches().map(Ok))),
    };
    let pipeline = Pipeline::from_recording(recording, is_live.then_some(LIVE_SPEED), None, &settings, &services.stop)?;
    pipeline.run(&settings, &services, |engine, buffer, _| {
        let strong = engine.ties_by_strength(DEFAULT_GRAPH)?.into_iter().filter(|(tie, _)| tie.label == Label::Strong);
        for (tie, _) in strong.take(if is_brief { 5 } else { 0 }) {
            buffer.record(Record::new(Body::Tie(tie), DEFAULT_GRAPH, engine.closed()));
        }
        Ok(())
    })
}
