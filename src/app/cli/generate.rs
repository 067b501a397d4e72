//! `tiestream generate`

use std::io::Write;

use anyhow::Result;
use clap::{Arg, ArgMatches, Command, value_parser};

use super::flags;
use crate::app::config::{Mode, keys};
use crate::app::generate::{Model, Plan, Shape};
use tiestream_connectors::Pace;
use tiestream_core::{Event, Span, Stop, Time};
use tiestream_formats::{EncodedBatch, OutputFormat, TimeParser};
use tiestream_system::clock;
use tiestream_system::failure::UsageError;

/// Monday, 1 January 2024.
pub(super) const DEFAULT_START: Time = Time::from_secs(1_704_067_200);

pub(super) fn seed() -> Arg {
    Arg::new("seed")
        .long("seed")
        .value_name("N")
        .default_value("1")
        .value_parser(value_parser!(u64))
        .help("The same seed gives the same stream")
}

pub(super) fn command() -> Command {
    let option = |name, value, help| Arg::new(name).long(name).value_name(value).help(help);
    let parse_start = |text: &str| {
        if text == "now" { Ok(clock::now().floor(Span::MILLISECOND)) } else { TimeParser::default().parse(text, None) }
    };
    let within = |least: f64, most: f64| {
        move |text: &str| {
            text.parse::<f64>()
                .ok()
                .filter(|value| (least..=most).contains(value))
                .ok_or(format!("write a number from {least} to {most}"))
        }
    };
    let count = |range| value_parser!(u64).range(range);
    let shape = [
        option("nodes", "N", "How many nodes [default: 1000; 1024 in small-world, 2048 in cliques]")
            .value_parser(count(2..=10_000_000)),
        option(
            "arcs",
            "N",
            "Arcs from each new node [default: 2], long arcs from each node [1], or edges from each clique [4]",
        )
        .value_parser(count(1..=100)),
        option("chance", "P", "The chance of each arc [default: 0.07]").value_parser(within(1e-12, 1.0)),
        option("reach", "N", "How many steps of the grid near arcs span [default: 1]").value_parser(count(1..=100)),
        option("decay", "R", "A long arc of d steps is drawn by d to the minus this [default: 2]")
            .value_parser(within(0.0, 10.0)),
        option("clique-size", "N", "The mean size of a clique [default: 128]").value_parser(count(1..=10_000)),
    ];
    Command::new("generate")
        .about("Write a seeded synthetic stream")
        .arg(Arg::new("model").value_name("MODEL").default_value("communities").value_parser(value_parser!(Model)))
        .arg(
            option("events", "N", "How many events [default: 10000, or the whole of a graph]")
                .value_parser(value_parser!(u64).range(..1 << 48)),
        )
        .arg(
            option("graphs", "N", "How many independent graphs")
                .default_value("1")
                .value_parser(value_parser!(u32).range(1..=100_000)),
        )
        .arg(
            option("start", "TIME", "The time of the first event, or now [default: 2024-01-01]")
                .value_parser(parse_start),
        )
        .arg(
            option("rate", "N", "Events in a second of event time [default: the model's own]")
                .value_parser(within(1e-6, 1e6)),
        )
        .arg(seed())
        .args(shape.map(|arg| arg.help_heading("Graphs")))
        .args(flags::of(keys::GENERATE))
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    let settings = flags::settle_with(&flags::values(matches)?, Mode::History, tiestream_formats::Content::Events)?;
    flags::refuse_format(matches, "table")?;
    let model = matches.get_one("model").copied().unwrap_or(Model::Communities);
    let plan = Plan {
        plants_changes: false,
        model,
        shape: Shape {
            nodes: matches.get_one("nodes").copied(),
            arcs: matches.get_one("arcs").copied(),
            chance: matches.get_one("chance").copied(),
            reach: matches.get_one("reach").copied(),
            decay: matches.get_one("decay").copied(),
            clique_size: matches.get_one("clique-size").copied(),
        },
        events: matches.get_one("events").copied().unwrap_or(if model.is_finite() { 1 << 32 } else { 10_000 }),
        seed: matches.get_one("seed").copied().unwrap_or_default(),
        graphs: matches.get_one("graphs").copied().unwrap_or(1),
        start: matches.get_one("start").copied().unwrap_or(DEFAULT_START),
        gap: matches
            .get_one::<f64>("rate")
            .map_or(model.default_gap(), |rate| Span::from_micros((1e6 / rate).round() as i64)),
    };
    let mut flags = ["nodes", "arcs", "chance", "reach", "decay", "clique-size"].into_iter();
    if let Some(flag) = flags.find(|flag| matches.contains_id(flag) && !model.takes(flag)) {
        return Err(UsageError(format!("this model has no --{flag}: see `tiestream generate --help`")).into());
    }
    if !(plan.start + Span::from_micros(plan.gap.as_micros().saturating_mul(plan.events as i64))).is_valid() {
        return Err(UsageError(
            "the stream would run past the year 8999: give fewer --events or a higher --rate".into(),
        )
        .into());
    }
    flags::refuse_format(matches, "parquet")?;
    let is_csv = settings.format == OutputFormat::Csv;
    let header = [
        "time,src,dst",
        if model == Model::Communities { ",weight,item" } else { "" },
        if plan.graphs > 1 { ",graph" } else { "" },
        "\n",
    ];
    let header = if is_csv { header.concat() } else { String::new() };
    let mut sink = settings.connections().open_sink(&settings.output, &header, &Stop::default())?;
    let mut pace = settings.speed.map(Pace::new);
    for batch in plan.batches() {
        let mut encoded = EncodedBatch::default();
        for row in &batch.rows {
            while pace.as_mut().is_some_and(|pace| pace.reached(row.time) < row.time) {
                sink.write(std::mem::take(&mut encoded))?;
                sink.flush()?;
                Pace::pause();
            }
            let event = batch.event(row);
            if is_csv {
                write_csv(event, &plan, &mut encoded.bytes)?
            } else {
                serde_json::to_writer(&mut encoded.bytes, &event)?
            }
            encoded.end_message(if plan.graphs > 1 { event.graph } else { event.src }, "event");
        }
        sink.write(encoded)?;
    }
    sink.close(true)
}

fn write_csv(event: Event, plan: &Plan, out: &mut Vec<u8>) -> std::io::Result<()> {
    let seconds = (event.time.unwrap_or(Time::EPOCH) - Time::EPOCH).as_secs_f64();
    write!(out, "{seconds},{},{}", event.src, event.dst.unwrap_or(""))?;
    if plan.model == Model::Communities {
        write!(
            out,
            ",{},{}",
            event.weight.map_or(String::new(), |weight| weight.to_string()),
            event.item.unwrap_or("")
        )?;
    }
    if plan.graphs > 1 { write!(out, ",{}", event.graph) } else { Ok(()) }
}
