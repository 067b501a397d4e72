//! A worker: it takes each command from worker 0, carries it out with the others, and replies.

use std::path::PathBuf;
use std::time::Duration;

use hashbrown::HashSet;
use serde::{Deserialize, Serialize};

use super::network::{Dataflow, LineEnd, Parcel};
use super::parts::{self, Folder};
use crate::partition::{Contact, Events, HalfState, Listed, Name, NamedTie, NodeState, Part, PartOptions, Totals};
use tiestream_core::Span;
use tiestream_formats::Exclusion;
use tiestream_system::metrics::METRICS;

/// Graphs go by their numbers, and times are in microseconds.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Command {
    /// Drops all state. The folder is process 0's, which serves where a process names none.
    Start(PartOptions, Option<PathBuf>),
    /// It and `Forget` get no reply, so process 0 reads on meanwhile.
    Add(Events),
    Close {
        start: i64,
        cut: i64,
        slices: u64,
        graphs: Vec<u32>,
    },
    /// Gives the `priced` graphs their prices' labels, lists ties, and replies with the first page.
    List {
        priced: Vec<u32>,
        listed: Listed,
        graphs: Vec<u32>,
    },
    Fetch,
    Forget(i64),
    Pass,
    /// The contacts in one graph's window or, with none, all that wait.
    Contacts(Option<u32>),
    Names(Vec<u64>),
    Halves(u64),
    States(u32),
    /// Each names a checkpoint by its mark.
    Save(u64),
    FindParts(u64),
    /// Replies with those of the names in these parts that may be excluded.
    FindNames {
        mark: u64,
        parts: Vec<usize>,
        excluded: Vec<String>,
    },
    /// Reads these parts' names and contacts in the window, or else their waiting contacts. It leaves out those with an
    /// id that is `erased`, and replies with the contacts.
    Load {
        mark: u64,
        parts: Vec<usize>,
        are_waiting: bool,
        erased: Vec<u64>,
    },
    /// Removes the parts of earlier checkpoints.
    RemoveBefore(u64),
}

/// Each command fills in the fields that it is about.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Reply {
    pub failure: Option<String>,
    /// In the order of the graphs that were named.
    pub totals: Vec<Totals>,
    /// What the worker holds: edges, events, and waiting events.
    pub load: [usize; 3],
    pub ties: Vec<NamedTie>,
    pub has_more: bool,
    pub contacts: Vec<Contact>,
    pub strong: Vec<(u64, u64)>,
    pub names: Vec<Name>,
    pub halves: Vec<HalfState>,
    pub states: Vec<NodeState>,
    pub parts: Vec<usize>,
}

pub(super) struct Worker {
    part: Option<Part>,
    own_folder: Option<PathBuf>,
    folder: Option<Folder>,
    /// Why it cannot work with the options that it was started with. It goes on answering, so that this is heard.
    refusal: Option<String>,
    /// What the metrics have of this worker's halves of edges.
    reported_halves: u64,
}

impl Worker {
    pub fn new(own_folder: Option<PathBuf>) -> Worker {
        Worker { part: None, own_folder, folder: None, refusal: None, reported_halves: 0 }
    }

    pub fn serve(mut self, network: &mut Dataflow, line: Option<LineEnd>) {
        loop {
            let commands = line.as_ref().map_or(Vec::new(), |(commands, _)| {
                loop {
                    match commands.recv_timeout(Duration::from_millis(20)) {
                        Ok(commands) => break commands,
                        Err(error) if error.is_disconnected() => std::thread::park(),
                        Err(_) => network.idle(),
                    }
                }
            });
            let Some(Parcel::Command(command)) = network.deliver(commands.into_iter().map(Parcel::Command)).pop()
            else {
                continue;
            };
            let Some(reply) = self.carry_out(command, network) else { continue };
            self.report();
            let replies = network.deliver([Parcel::Reply(reply)]).into_iter();
            if let Some((_, to_engine)) = &line {
                _ = to_engine.send(
                    replies
                        .filter_map(|parcel| if let Parcel::Reply(reply) = parcel { Some(reply) } else { None })
                        .collect(),
                );
            }
        }
    }

    fn report(&mut self) {
        let Some(part) = &mut self.part else { return };
        METRICS.cluster.messages.inc_by(std::mem::take(&mut part.messages_sent));
        METRICS.cluster.edges.add((part.half_count as f64 - self.reported_halves as f64) / 2.0);
        self.reported_halves = part.half_count;
    }

    fn carry_out(&mut self, command: Command, network: &mut Dataflow) -> Option<Reply> {
        let mut reply = Reply::default();
        if let Command::Start(options, folder) = &command {
            let pane = options.pane();
            self.refusal = pane.as_ref().err().map(|error| format!("{error:#}"));
            self.part = Some(Part::new(options.clone(), pane.unwrap_or(Span::DAY.into()), network.workers()));
            self.folder = self.own_folder.as_ref().or(folder.as_ref()).map(|folder| Folder::within(folder));
        }
        let part = self.part.as_mut()?;
        let mut outcome = Ok(());
        match command {
            Command::Start(..) | Command::Pass => {}
            Command::Add(events) => {
                part.add(events);
                return None;
            }
            Command::Close { start, cut, slices, graphs } => {
                part.close(start, cut, slices, network);
                reply.totals = graphs.iter().map(|&graph| part.totals(graph)).collect();
                reply.load = [part.half_count as usize / 2, part.contact_count(false), part.contact_count(true)];
            }
            Command::List { priced, listed, graphs } => {
                if !priced.is_empty() {
                    part.take_priced_labels(&priced);
                }
                part.list(listed, &graphs, network);
                reply.totals = graphs.iter().map(|&graph| part.totals(graph)).collect();
                (reply.ties, reply.has_more) = part.fetch();
            }
            Command::Fetch => (reply.ties, reply.has_more) = part.fetch(),
            Command::Forget(start) => {
                part.forget(start);
                return None;
            }
            Command::Contacts(graph) => {
                let is_wanted = |contact: &Contact| graph.is_none() || part.graph_of(contact.ends().0) == graph;
                reply.contacts = part.contacts(graph.is_none()).filter(is_wanted).collect();
                reply.contacts.sort_unstable_by_key(|contact| (contact.ends(), *contact));
                reply.strong = graph.map(|graph| part.strong_pairs(graph)).unwrap_or_default();
            }
            Command::Names(ids) => reply.names = ids.into_iter().filter_map(|id| part.name(id)).collect(),
            Command::Halves(id) => reply.halves = part.halves(id),
            Command::States(graph) => reply.states = part.states(graph),
            Command::Save(mark) => {
                outcome = self.folder.iter().try_for_each(|folder| folder.save(mark, network.index(), part))
            }
            Command::FindParts(mark) => {
                reply.parts = self.folder.iter().flat_map(|folder| folder.parts_of(mark)).collect()
            }
            Command::FindNames { mark, parts, excluded } => {
                let excluded = Exclusion::new(excluded.into_iter());
                let is_like =
                    |node: &str| excluded.has(node) || excluded.has_in_any_case(node) || excluded.is_in_list(node);
                outcome = read(self.folder.as_ref(), mark, &parts, false).try_for_each(|events| {
                    reply.names.extend(events?.names.into_iter().filter(|name| is_like(&name.text)));
                    Ok(())
                });
            }
            Command::Load { mark, parts, are_waiting, erased } => {
                let erased: HashSet<u64> = erased.into_iter().collect();
                let mut erase = |mut events: Events| {
                    events.names.retain(|name| !erased.contains(&name.id));
                    reply.contacts.extend(
                        events.contacts.extract_if(.., |it| erased.contains(&it.src) || erased.contains(&it.dst)),
                    );
                    events
                };
                outcome = load(
                    read(self.folder.as_ref(), mark, &parts, are_waiting).map(|events| events.map(&mut erase)),
                    part,
                    network,
                );
            }
            Command::RemoveBefore(mark) => {
                outcome = self.folder.iter().try_for_each(|folder| folder.remove_before(mark))
            }
        }
        let clash = part.clash.as_ref().map(|names| {
            let [one, other] = names.each_ref().map(|name| tiestream_core::quoted(name));
            format!("the names {one} and {other} have the same hash: start again with another ties.seed")
        });
        reply.failure = self.refusal.clone().or(clash).or(outcome.err().map(|error| format!("{error:#}")));
        Some(reply)
    }
}

fn read(
    folder: Option<&Folder>,
    mark: u64,
    parts: &[usize],
    are_waiting: bool,
) -> impl Iterator<Item = anyhow::Result<Events>> {
    let files = folder.into_iter().flat_map(move |folder| parts.iter().map(move |&part| folder.path(mark, part)));
    files.flat_map(move |path| parts::read(path, are_waiting))
}

/// Sends each chunk's events to their owners, until no worker has any left. A failure ends only this worker's reading.
fn load(
    mut chunks: impl Iterator<Item = anyhow::Result<Events>>,
    part: &mut Part,
    network: &mut Dataflow,
) -> anyhow::Result<()> {
    let mut outcome = Ok(());
    loop {
        let next = outcome.is_ok().then(|| chunks.next()).flatten().transpose();
        let next = next.unwrap_or_else(|error| {
            outcome = Err(error);
            None
        });
        let has_more = next.is_some();
        let routed = next.unwrap_or_default().routed(network.workers());
        let mut is_any_left = false;
        for parcel in network.deliver(routed.into_iter().map(|events| Parcel::Stored(events, has_more))) {
            if let Parcel::Stored(events, has_more) = parcel {
                part.add(events);
                is_any_left |= has_more;
            }
        }
        if !is_any_left {
            return outcome;
        }
    }
}
