//! One worker's part of a graph that is spread over many. It does no I/O: a `Network` carries its packets.
//!
//! A node's *id* is a hash of its name and its graph's, so all graphs together are one. Each worker *owns* a range of ids.
//! For each of its nodes it holds the name, a *half* of each edge, and the prices of the wedges centred there. The
//! contacts of an edge are with the owner of one end, its *holder*.
//!
//! Work goes in *exchanges*: every worker sends its messages, and waits for all others'. A node takes its messages in
//! sorted order, and looks at nothing but those and itself. So the results do not depend on the number of workers. What
//! a node sends in one exchange is bounded by its edges, and the rest waits for the next.
//!
//! At each tick, `window` adds up the contacts of each edge, and tells both ends what has changed. Then `pricing`
//! restores the invariant that, at each node, the far ends of the edges with slack are all joined. `swaps` improves the
//! labels, and `listing` names the ties that are to be written. `ties/mod.rs` defines the terms.

mod listing;
mod message;
mod node;
mod nodes;
mod packed;
mod pricing;
mod sort;
mod swaps;
mod verify;
mod window;

pub(crate) use listing::{Listed, NamedTie};
pub use message::{Message, owner};
pub(crate) use node::{HalfState, Totals};
pub(crate) use verify::NodeState;
pub use verify::verify;
pub(crate) use window::{Act, Name};
pub use window::{Contact, Events};

use anyhow::Context;
use serde::{Deserialize, Serialize};

use message::{Kind, Outbox};
use node::{Lists, Node};
use nodes::Nodes;
use pricing::Losses;
use sort::sorted;
use tiestream_core::{Period, Weighting, Zone};
use tiestream_formats::zone_of_setting;
use window::Window;

/// What one worker sends another in an exchange.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Packet {
    /// With whether the sender has sent any worker a message.
    Messages(Vec<Message>, bool),
    Ties(Vec<NamedTie>),
}

pub(crate) trait Network {
    /// Sends each worker its packet, and returns the one from each. All workers must call it.
    fn exchange(&mut self, packets: Vec<Packet>) -> Vec<Packet>;
}

/// Times are in microseconds.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct PartOptions {
    #[serde(with = "by_name")]
    pub weighting: Weighting,
    /// The slide as a flag spells it, and the zone of its calendar if it has one.
    pub pane: String,
    pub zone: Option<String>,
    pub decay_scale: i64,
    /// Whether events ever leave the window.
    pub expires: bool,
    /// If not, the labels are pricing's.
    pub swaps: bool,
}

impl PartOptions {
    pub fn pane(&self) -> anyhow::Result<Period> {
        let zone = |name: &String| {
            let found = zone_of_setting(name).map(|zone| Zone::new(&zone));
            found.with_context(|| format!("a peer does not know the time zone {name}: install tzdata on every machine"))
        };
        Ok(self.pane.parse::<Period>()?.in_zone(self.zone.as_ref().map(zone).transpose()?))
    }
}

mod by_name {
    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    use tiestream_core::{Choice, Weighting};

    pub fn serialize<S: Serializer>(weighting: &Weighting, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&weighting.to_string())
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Weighting, D::Error> {
        Choice::named(&String::deserialize(deserializer)?).ok_or_else(|| D::Error::custom("no such weighting"))
    }
}

/// What a node's rules act on beside the node. Its lists hold a node's id and a far end's.
struct Work {
    outbox: Outbox,
    /// By the graph's number. The second of each pair takes the changes at edges' higher ends, and is never read. That
    /// spares a branch that could not be predicted.
    totals: Vec<[Totals; 2]>,
    /// Edges with slack that are not known to fit their node's clique.
    unchecked: Vec<(u64, u64)>,
    losses: Vec<Losses>,
    /// Weak edges that a swap might make strong. A node that has lost strong weight is listed as its own far end.
    candidates: Vec<(u64, u64)>,
    /// Edges whose label has changed in this tick, and strong ones that have gone, each at its higher end.
    relabelled: Vec<(u64, u64)>,
    gone: Vec<(u64, u64)>,
    /// It varies the coins that break ties.
    round: u64,
}

pub(crate) struct Part {
    options: PartOptions,
    pane: Period,
    nodes: Nodes,
    window: Window,
    work: Work,
    /// What is still to be fetched of the last listing, in reverse.
    listing: Vec<NamedTie>,
    /// Two names with one id, if there have been any.
    pub clash: Option<[String; 2]>,
    pub half_count: u64,
    pub messages_sent: u64,
}

impl Part {
    pub fn new(options: PartOptions, pane: Period, workers: usize) -> Part {
        let work = Work {
            outbox: Outbox::new(workers),
            totals: Vec::new(),
            unchecked: Vec::new(),
            losses: Vec::new(),
            candidates: Vec::new(),
            relabelled: Vec::new(),
            gone: Vec::new(),
            round: 0,
        };
        Part {
            options,
            pane,
            nodes: Nodes::default(),
            window: Window::default(),
            work,
            listing: Vec::new(),
            clash: None,
            half_count: 0,
            messages_sent: 0,
        }
    }

    /// Moves the window to hold the panes from `start` up to `cut`, and brings prices and labels up to date.
    ///
    /// The changes are taken in so many `slices`, one after another, which bounds the messages in flight.
    pub fn close(&mut self, start: i64, cut: i64, slices: u64, network: &mut dyn Network) {
        let moved = self.window.advance(start, cut);
        for slice in 0..slices {
            self.send_weights(&moved, start, [slice, slices]);
            self.take_weights(network);
            self.price(network);
            self.swap(network);
        }
        self.work.outbox.take();
        self.window.keep(moved);
    }

    /// This part's share of a graph's totals.
    pub fn totals(&self, graph: u32) -> Totals {
        self.work.totals.get(graph as usize).map_or_else(Totals::default, |totals| totals[0])
    }

    /// Sends what is in the outbox. Returns the messages that come, in order, and whether any worker sent one.
    fn deliver(&mut self, network: &mut dyn Network) -> (Vec<Message>, bool) {
        let lists = self.work.outbox.take();
        let count: usize = lists.iter().map(Vec::len).sum();
        self.messages_sent += count as u64;
        let packets = lists.into_iter().map(|list| Packet::Messages(list, count > 0)).collect();
        let mut lists = Vec::new();
        let mut has_any_sent = false;
        for packet in network.exchange(packets) {
            if let Packet::Messages(list, has_sent) = packet {
                lists.push(list);
                has_any_sent |= has_sent;
            }
        }
        let messages = sorted(&lists, |message| message.to, |&message| message);
        self.work.outbox.reuse(lists);
        (messages, has_any_sent)
    }

    /// Delivers the outbox, and hands out what comes. Returns whether any worker sent a message.
    fn exchange(
        &mut self,
        network: &mut dyn Network,
        lists: Lists,
        take: impl FnMut(&mut Node, &[Message], &mut Work),
    ) -> bool {
        let (messages, has_any_sent) = self.deliver(network);
        self.hand_out(&messages, lists, take);
        has_any_sent
    }

    /// Each node takes its messages: first those that mean the same in any step, and then the others, by `take`.
    fn hand_out(&mut self, messages: &[Message], lists: Lists, mut take: impl FnMut(&mut Node, &[Message], &mut Work)) {
        self.nodes.visit(
            lists,
            messages,
            |message| message.to,
            |node, messages| {
                let (news, rest) =
                    messages.split_at(messages.iter().take_while(|message| message.kind <= Kind::LAST_NEWS).count());
                if !news.is_empty() {
                    node.take_news(news, &mut self.work);
                }
                if !rest.is_empty() {
                    take(node, rest, &mut self.work);
                }
            },
        );
    }
}
