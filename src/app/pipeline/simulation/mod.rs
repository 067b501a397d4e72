//! The daemon's logic in virtual time, with seeded crashes, delays, reordering and damaged input. A failure is a seed to rerun.
//!
//! Only the threads and the brokers are stand-ins: merging, ticks, offsets, checkpoints and recovery are real.

mod keeping;

use std::collections::{BTreeMap, BTreeSet};

use crossbeam_channel::Receiver;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde_json::Value;

use super::buffer::{OutputBuffer, WriterMessage};
use super::ingest::Ingest;
use super::recovery::{Origin, Plan, Restored};
use crate::app::config::{Mode, Settings, Values};
use tiestream_connectors::position::Position;
use tiestream_connectors::progress::{Merger, Messages, PartitionOffsets};
use tiestream_connectors::{Channel, Committed, Extent, Feed, LogState, SourceNames};
use tiestream_core::{Event, Span, Time};
use tiestream_formats::{Encoding, Place};

const WINDOW: i64 = 40;
const SLIDE: i64 = 5;
const EPOCH: i64 = 1_000_000;
const FAST_BY: i64 = 3000;

#[derive(Clone, Debug)]
struct Contact {
    graph: &'static str,
    ends: [String; 2],
    time: i64,
}

/// A message. Without contacts it is a marker.
#[derive(Clone)]
struct Entry {
    /// The seconds of the wall clock at which the broker has it, and at which its transaction closes.
    written: i64,
    readable: i64,
    contacts: Vec<Contact>,
}

#[derive(Clone, Copy, PartialEq)]
enum Stream {
    /// Sorted, and all there at once.
    Backlog,
    /// Live, with stragglers, wild timestamps and pauses.
    Unruly,
    /// Live and in order, but with a producer whose clock is fast, and with transactions that stay open.
    Troubled,
    /// The same, and the producers also stall, and our own clock may be slow. It needs `--idle never`.
    Stalling,
}

/// What outlives a process.
#[derive(Default)]
struct World {
    log: Vec<Vec<Entry>>,
    now: i64,
    committed: Option<Position>,
    /// Committed lines, each with the offsets that were committed with it.
    output: Vec<(Value, Vec<PartitionOffsets>)>,
    /// The two newest.
    checkpoints: Vec<Vec<u8>>,
    origins: Vec<Origin>,
    /// For each start on a damaged log, whether it was refused.
    refusals: Vec<bool>,
    keeping: Option<keeping::Keeping>,
}

struct Process {
    ingest: Ingest,
    merger: Merger,
    fetched: Vec<u64>,
    deliveries: Receiver<WriterMessage>,
}

fn settings(stream: Stream) -> Settings {
    let mut values = Values::default();
    let (window, slide) = (format!("{WINDOW}s"), format!("{SLIDE}s"));
    for (key, value) in [
        ("window.size", &*window),
        ("window.slide", &slide),
        ("window.lateness", "2s"),
        ("window.idle", if stream == Stream::Stalling { "never" } else { "0s" }),
        ("daemon.id", "id"),
        ("input.source", "kafka://simulated/in"),
        ("ties.verify", "true"),
        ("analyses.run", "none"),
    ] {
        values.set(key, value, "the test").unwrap();
    }
    Settings::new(&values, Mode::Live).unwrap()
}

fn random_log(random: &mut Pcg64Mcg, stream: Stream) -> Vec<Vec<Entry>> {
    let (mut log, mut time) = (vec![Vec::<Entry>::new(); random.random_range(1..=4)], EPOCH);
    let is_troubled = matches!(stream, Stream::Troubled | Stream::Stalling);
    let our_clock_is_slow_by = if stream == Stream::Stalling && random.random_bool(0.3) { 3 * WINDOW } else { 0 };
    let (mut stalled_until, mut fast_left) = (0, 0);
    for _ in 0..random.random_range(20..120) {
        time += if random.random_bool(0.02) { random.random_range(0..3 * WINDOW) } else { random.random_range(0..3) };
        if stream == Stream::Stalling && random.random_bool(0.03) {
            stalled_until = stalled_until.max(time + random.random_range(0..3 * WINDOW));
        }
        fast_left = if is_troubled && random.random_bool(0.05) { 4 } else { 0.max(fast_left - 1) };
        let contact = |random: &mut Pcg64Mcg| {
            let error = match random.random_range(0..40) {
                _ if fast_left > 0 => FAST_BY,
                _ if stream != Stream::Unruly => our_clock_is_slow_by,
                0..6 => -random.random_range(0..2 * WINDOW),
                6 => random.random_range(WINDOW..4 * WINDOW),
                7 => 3600 + random.random_range(0..40),
                _ => 0,
            };
            let src = random.random_range(0..7);
            let ends = [src, (src + random.random_range(1..4)) % 7].map(|node| format!("n{node}"));
            Contact { graph: if random.random_bool(0.8) { "g" } else { "h" }, ends, time: time + error }
        };
        let contacts = (0..[0, 1, 1, 1, 1, 1, 2, 3][random.random_range(0..8)]).map(|_| contact(random)).collect();
        let lane = random.random_range(0..log.len()).min(random.random_range(0..log.len()));
        let written = if stream == Stream::Backlog { EPOCH } else { time.max(stalled_until) };
        let open_for = if is_troubled && random.random_bool(0.05) { random.random_range(0..3 * WINDOW) } else { 0 };
        // Nothing behind an open transaction can be read.
        let readable = (written + open_for).max(log[lane].last().map_or(0, |before| before.readable));
        log[lane].push(Entry { written, readable, contacts });
    }
    log
}

impl World {
    fn clock(&self) -> Time {
        Time::from_secs(self.now)
    }

    fn end(&self, lane: usize) -> u64 {
        self.log[lane].partition_point(|entry| entry.written <= self.now) as u64
    }

    fn readable_end(&self, lane: usize) -> u64 {
        self.log[lane].partition_point(|entry| entry.readable <= self.now) as u64
    }

    fn fetch(&self, lane: usize, offsets: std::ops::Range<u64>) -> Messages {
        let mut messages = Messages::default();
        for position in offsets {
            let place = Place { source: lane as u32, position };
            let events = self.log[lane][position as usize].contacts.iter();
            let events = events.map(|Contact { graph, ends, time }| {
                Event::contact(&ends[0], &ends[1], Time::from_secs(*time)).in_graph(graph)
            });
            messages.push(place, |batch| events.for_each(|event| batch.push(event, place)));
        }
        messages
    }

    /// A new process's engine and output, and the offsets that it must read again from.
    fn open(&mut self, settings: &Settings) -> (Ingest, Receiver<WriterMessage>, Vec<u64>) {
        let open = |bytes: &Vec<u8>| {
            Restored::open(crate::app::checkpoint::decode(bytes).unwrap(), settings).unwrap().unwrap()
        };
        let extent = |lane: usize| {
            let partition =
                PartitionOffsets { topic: "in".into(), partition: lane as i32, ..PartitionOffsets::default() };
            // Retention is as harsh as the offsets allow.
            let low = self.committed.as_ref().map_or(0, |position| position.offsets[lane].oldest);
            Extent { partition, offsets: low..self.end(lane), start: 0 }
        };
        let committed =
            self.committed.clone().map_or(Committed::Nothing, |position| Committed::Ours(Box::new(position)));
        let log = LogState {
            committed,
            extents: (0..self.log.len()).map(extent).collect(),
            output_has_records: None,
            siblings: None,
        };
        let plan = Plan::from_log(settings, self.checkpoints.last().map(open), log, false).unwrap();
        self.origins.push(plan.origin);
        self.committed = Some(plan.position.clone());

        let from = plan.reread_from.clone();
        let (sender, deliveries) = crossbeam_channel::unbounded();
        let mut buffer = OutputBuffer::new(Encoding::json(crate::app::records::usual_tables().iter()), true, sender);
        buffer.recorder = self.keeping.as_mut().map(|keeping| keeping.start(settings, &plan.position));
        let ingest = Ingest::new(
            settings,
            plan,
            SourceNames::offsets((0..from.len()).map(|lane| lane.to_string())),
            buffer,
            &Default::default(),
            self.clock(),
        );
        (ingest, deliveries, from)
    }

    /// Starts on a log of which one message has gone or changed. That must be refused just if the window needs it.
    fn start_damaged(&mut self, settings: &Settings, random: &mut Pcg64Mcg) {
        let lane = random.random_range(0..self.log.len());
        let from = self.open(settings).2[lane];
        let Position { progress, offsets } = self.committed.clone().unwrap();
        let Some(offset) = offsets[lane].next.checked_sub(random.random_range(1..12)) else { return };
        let is_its_letter =
            |letter: &Value| letter["source"] == lane.to_string().as_str() && letter["position"] == offset;
        if self.records().any(is_its_letter) {
            return;
        }
        let sound = self.log[lane][offset as usize].clone();
        let contacts = &mut self.log[lane][offset as usize].contacts;
        match random.random_range(0..4) {
            0 => contacts.clear(),
            1 => contacts.iter_mut().for_each(|contact| contact.time -= 1),
            2 => contacts.iter_mut().for_each(|contact| contact.ends[1].push('x')),
            _ => contacts.iter_mut().for_each(|contact| contact.graph = "other"),
        }
        let start = progress.closed.map(|closed| closed - Span::from_secs(WINDOW));
        let is_needed = sound.contacts.iter().any(|contact| Some(Time::from_secs(contact.time)) >= start);
        let is_refused = self.try_start(settings).is_err();
        assert_eq!(is_refused, is_needed && offset >= from);
        self.refusals.push(is_refused);
        self.log[lane][offset as usize] = sound;
    }

    fn start(&mut self, settings: &Settings) -> Process {
        self.try_start(settings).unwrap()
    }

    fn try_start(&mut self, settings: &Settings) -> anyhow::Result<Process> {
        let (mut ingest, deliveries, from) = self.open(settings);
        let offsets = self.committed.clone().unwrap().offsets;
        let lanes = || offsets.iter().enumerate().rev();
        let feeds = (lanes()
            .map(|(lane, entry)| Feed::Reread(self.fetch(lane, from[lane]..entry.at_tick)))
            .chain([Feed::AtLastTick]))
        .chain(lanes().map(|(lane, entry)| Feed::Reread(self.fetch(lane, from[lane].max(entry.at_tick)..entry.next))));
        feeds.chain([Feed::Recovered]).try_for_each(|feed| ingest.handle(feed, self.clock()))?;
        let mut merger = Merger::new(settings.lateness, Span::from_secs(WINDOW));
        offsets.iter().for_each(|entry| merger.add_lane(entry.next));
        Ok(Process { ingest, merger, fetched: offsets.iter().map(|entry| entry.next).collect(), deliveries })
    }

    /// Fetches from one partition and lets the engine have what is ready. Returns whether all has been handled.
    fn step(&mut self, process: &mut Process, random: &mut Pcg64Mcg, stream: Stream) -> bool {
        self.now += random.random_range(0..3);
        let lane = random.random_range(0..self.log.len());
        let until = self.readable_end(lane).min(process.fetched[lane] + random.random_range(0..12));
        let is_drained = until == self.readable_end(lane);
        let offsets = std::mem::replace(&mut process.fetched[lane], until)..until;
        process.merger.handle_messages(lane, self.fetch(lane, offsets), is_drained, self.clock());
        if random.random_bool(0.6) {
            (0..self.log.len()).for_each(|lane| process.merger.handle_end(lane, self.end(lane), self.clock()));
        }
        let mut released = Messages::default();
        process.merger.release(&mut released);
        process.ingest.handle(Feed::Messages(released), self.clock()).unwrap();
        if let Some(at) = process.merger.caught_up_at().filter(|_| stream != Stream::Backlog) {
            process.ingest.handle(Feed::Quiet(at), self.clock()).unwrap();
        }
        if self.keeping.is_some() {
            process.ingest.flush(self.clock(), 0);
        }
        assert!(process.ingest.engine().closed() <= Some(self.clock()), "event time has passed the clock");
        (0..self.log.len())
            .all(|lane| process.fetched[lane] == self.log[lane].len() as u64 && process.merger.waiting(lane) == 0)
    }

    /// Commits the output up to each of the next `barriers` barriers.
    fn commit(&mut self, process: &Process, mut barriers: usize) {
        let mut lines = Vec::new();
        while barriers > 0
            && let Ok(message) = process.deliveries.try_recv()
        {
            match message {
                WriterMessage::Batch(Channel::Records, encoded)
                | WriterMessage::Batch(Channel::DeadLetters, encoded) => {
                    lines.extend(encoded.messages().map(|line| serde_json::from_slice::<Value>(line.value).unwrap()));
                }
                WriterMessage::CommitBarrier(barrier) => {
                    self.output.extend(lines.drain(..).map(|line| (line, barrier.position.offsets.clone())));
                    self.committed =
                        Some(serde_json::from_str(&serde_json::to_string(&barrier.position).unwrap()).unwrap());
                    self.keeping.iter_mut().for_each(|keeping| keeping.commit(&barrier.position, self.output.len()));
                    self.checkpoints.extend(
                        barrier.checkpoint.map(|checkpoint| crate::app::checkpoint::encode(checkpoint).unwrap()),
                    );
                    self.checkpoints.drain(..self.checkpoints.len().saturating_sub(2));
                    barriers -= 1;
                }
                _ => unreachable!(),
            }
        }
    }

    fn records(&self) -> impl Iterator<Item = &Value> {
        self.output.iter().map(|(record, _)| record)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Faults {
    None,
    CleanStops,
    Crashes,
}

fn simulate(log: &[Vec<Entry>], random: &mut Pcg64Mcg, stream: Stream, faults: Faults) -> World {
    simulate_in(World { log: log.to_vec(), ..World::default() }, random, stream, faults)
}

fn simulate_in(mut world: World, random: &mut Pcg64Mcg, stream: Stream, faults: Faults) -> World {
    let settings = settings(stream);
    world.now = EPOCH + if stream == Stream::Backlog { 9_999 } else { 0 };
    let mut process = world.start(&settings);
    loop {
        let is_done = world.step(&mut process, random, stream);
        let restarts = faults != Faults::None && random.random_bool(0.06);
        if is_done || (restarts && faults == Faults::CleanStops) {
            process.ingest.send_barrier(true, true).unwrap();
            world.commit(&process, usize::MAX);
        } else if restarts {
            world.commit(&process, random.random_range(0..3));
            world.checkpoints.truncate(random.random_range(0..4));
            world.now += random.random_range(0..30);
            if random.random_bool(0.5) {
                world.start_damaged(&settings, random);
            }
        } else if random.random_bool(0.5) {
            process.ingest.send_barrier(random.random_bool(0.2), false).unwrap();
            world.commit(&process, random.random_range(0..2));
        }
        if is_done {
            return world;
        } else if restarts {
            process = world.start(&settings);
        }
    }
}

/// Checks that each tick appears once and in order, and holds exactly the events that it should.
///
/// A straggler may enter at any tick from its own on. The oracle brackets that by the offsets committed before and
/// with each tick, and requires the count to be exact whenever the bracket is.
fn check(world: &World, stream: Stream) {
    assert!(!world.committed.as_ref().unwrap().progress.has_lost_graphs, "a rebuild has found other events");
    let is_in_order = stream != Stream::Unruly;
    let second = |time: &Value| time.as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_second();
    let mut accepted = Vec::new();
    for (lane, entries) in world.log.iter().enumerate() {
        accepted.extend(
            (0..)
                .zip(entries)
                .flat_map(|(offset, entry)| entry.contacts.iter().map(move |contact| (lane, offset, contact))),
        );
    }
    for letter in world.records().filter(|record| record["type"] == "dead_letter") {
        assert!(!is_in_order, "nothing that is in order is late: {letter}");
        let time = second(&serde_json::from_str::<Value>(letter["input"].as_str().unwrap()).unwrap()["time"]);
        let is_it = |(lane, offset, contact): &(usize, u64, &Contact)| {
            letter["source"] == lane.to_string().as_str() && letter["position"] == *offset && contact.time == time
        };
        accepted.remove(accepted.iter().position(is_it).expect("each event is skipped at most once"));
    }

    for graph in ["g", "h"] {
        let (mut strong, mut ticks) = (BTreeSet::new(), Vec::new());
        for (at, (record, after)) in world.output.iter().enumerate().filter(|(_, (record, _))| record["graph"] == graph)
        {
            let tie = || ["a", "b"].map(|end| record[end].as_str().unwrap().to_owned());
            match record["type"].as_str().unwrap() {
                "reset" => strong.clear(),
                "tie" => assert!(
                    if record["label"] == "strong" { strong.insert(tie()) } else { strong.remove(&tie()) },
                    "{record}"
                ),
                "window" => {
                    let end = second(&record["window_end"]);
                    let before =
                        world.output[..at].iter().map(|(_, offsets)| offsets).rfind(|offsets| *offsets != after);
                    let inside = |limit: &dyn Fn(usize) -> u64| {
                        let mut edges = BTreeMap::<[String; 2], u64>::new();
                        for (lane, offset, contact) in &accepted {
                            if contact.graph == graph
                                && (end - WINDOW..end).contains(&contact.time)
                                && (is_in_order || *offset < limit(*lane))
                            {
                                let [a, b] = contact.ends.clone();
                                *edges.entry([a.clone().min(b.clone()), a.max(b)]).or_default() += 1;
                            }
                        }
                        edges
                    };
                    let (least, most) = (
                        inside(&|lane| before.map_or(0, |before| before[lane].next)),
                        inside(&|lane| after[lane].at_tick),
                    );
                    let count = |name: &str| record[name].as_u64().unwrap();
                    assert!(
                        (least.values().sum()..=most.values().sum()).contains(&count("events")),
                        "{record}: {least:?} to {most:?}"
                    );
                    assert_eq!(count("strong_edges"), strong.len() as u64, "{record}");
                    for (one, other) in strong.iter().flat_map(|one| strong.iter().map(move |other| (one, other))) {
                        let far: Vec<String> =
                            BTreeSet::from(one.clone()).symmetric_difference(&other.clone().into()).cloned().collect();
                        assert!(
                            most.contains_key(one)
                                && <[String; 2]>::try_from(far).ok().is_none_or(|far| most.contains_key(&far)),
                            "{record}"
                        );
                    }
                    if least == most {
                        assert_eq!(
                            (count("edges"), count("strong_weight")),
                            (most.len() as u64, strong.iter().map(|tie| most[tie]).sum()),
                            "{record}"
                        );
                    }
                    ticks.push(end);
                }
                _ => {}
            }
        }
        assert!(ticks.is_sorted_by(|a, b| a < b), "{ticks:?}");
        if is_in_order {
            let closed =
                world.committed.as_ref().unwrap().progress.closed.map_or(0, |tick| tick.as_micros() / 1_000_000);
            let entries = accepted
                .iter()
                .filter(|(.., contact)| contact.graph == graph)
                .map(|(.., contact)| (contact.time / SLIDE + 1) * SLIDE);
            let expected: BTreeSet<i64> =
                entries.flat_map(|tick| [tick, tick + WINDOW]).filter(|&tick| tick <= closed).collect();
            assert_eq!(ticks, Vec::from_iter(expected));
        }
    }
}

fn for_seeds(count: u64, mut test: impl FnMut(&mut Pcg64Mcg)) {
    for seed in 0..count {
        let run = std::panic::AssertUnwindSafe(|| test(&mut Pcg64Mcg::seed_from_u64(seed)));
        assert!(std::panic::catch_unwind(run).is_ok(), "seed {seed}");
    }
}

#[test]
fn every_tick_appears_once_and_is_right_through_any_crash() {
    let (mut origins, mut refusals) = (Vec::new(), Vec::new());
    for_seeds(2000, |random| {
        let stream = if random.random_bool(0.5) { Stream::Backlog } else { Stream::Unruly };
        let world = simulate(&random_log(random, stream), random, stream, Faults::Crashes);
        check(&world, stream);
        origins.extend(world.origins);
        refusals.extend(world.refusals);
    });
    for is_refused in [true, false] {
        assert!(refusals.iter().filter(|other| **other == is_refused).count() > 300, "few damaged starts");
    }
    for origin in [Origin::Checkpoint, Origin::Log] {
        assert!(origins.iter().filter(|other| **other == origin).count() > 500, "few recoveries from {origin:?}");
    }
}

#[test]
fn skewed_clocks_stalls_and_open_transactions_change_no_window() {
    let mut ticks = 0;
    for_seeds(2000, |random| {
        let stream = if random.random_bool(0.5) { Stream::Troubled } else { Stream::Stalling };
        let world = simulate(&random_log(random, stream), random, stream, Faults::Crashes);
        check(&world, stream);
        ticks += world.records().filter(|record| record["type"] == "window").count();
    });
    assert!(ticks > 40_000, "only {ticks} ticks were checked");
}

#[test]
fn clean_stops_and_the_order_of_fetches_leave_the_output_as_it_was() {
    for_seeds(1000, |random| {
        let log = random_log(random, Stream::Backlog);
        let [straight, stopped] =
            [Faults::None, Faults::CleanStops].map(|faults| simulate(&log, random, Stream::Backlog, faults));
        assert!(straight.records().eq(stopped.records()));
    });
}

#[test]
fn what_an_earlier_release_stored_is_taken_over_and_later_rebuilds_agree() {
    for_seeds(300, |random| {
        let settings = settings(Stream::Backlog);
        let mut world = World { log: random_log(random, Stream::Backlog), now: EPOCH + 9_999, ..World::default() };
        for run in 0.. {
            let mut process = world.start(&settings);
            let is_done = (0..4 + 2 * run).any(|_| world.step(&mut process, random, Stream::Backlog));
            process.ingest.send_barrier(true, true).unwrap();
            world.commit(&process, usize::MAX);
            if is_done {
                break;
            } else if run == 1 {
                let mut checkpoint = crate::app::checkpoint::decode(&world.checkpoints[1]).unwrap();
                checkpoint.position.progress.held = None;
                world.committed.iter_mut().for_each(|position| position.progress.held = None);
                world.checkpoints = vec![crate::app::checkpoint::encode(checkpoint).unwrap()];
            }
            world.checkpoints.truncate(random.random_range(usize::from(run == 0)..4));
        }
        check(&world, Stream::Backlog);
    });
}

#[test]
fn a_rebuild_holds_only_the_events_that_the_window_needs() {
    let (settings, closed) = (settings(Stream::Backlog), EPOCH + 1000);
    let entry = |time| Entry {
        written: EPOCH,
        readable: EPOCH,
        contacts: vec![Contact { graph: "g", ends: ["a", "b"].map(String::from), time }],
    };
    let mut world = World { log: vec![(EPOCH..closed).map(entry).collect()], now: closed, ..World::default() };
    let progress = tiestream_connectors::position::Progress {
        shape: settings.shape(),
        closed: Some(Time::from_secs(closed)),
        ..Default::default()
    };
    // One straggler would hold the oldest offset back like this.
    let offsets = vec![PartitionOffsets {
        topic: "in".into(),
        oldest: 0,
        at_tick: 1000,
        next: 1000,
        ..PartitionOffsets::default()
    }];
    world.committed = Some(Position { progress, offsets });
    let mut ingest = world.open(&settings).0;
    ingest.handle(Feed::Reread(world.fetch(0, 0..1000)), world.clock()).unwrap();
    assert_eq!(ingest.engine().load().waiting, WINDOW as usize);
}
