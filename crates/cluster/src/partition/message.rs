//! What the ends of an edge tell each other.

use serde::{Deserialize, Serialize};

/// The first kinds are *news*, which may come with any exchange. Each says what the message's `node` and `amount` are.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Kind {
    /// The sender has put an amount on a wedge with this edge. Unless the node is the recipient, it is the wedge's other far
    /// end, and the recipient is to watch for an edge to it.
    #[default]
    Charge,
    /// The sender takes back the amount of such a `Charge`, and the recipient need no longer watch for the node.
    Refund,
    /// The sender now has an edge to the node, so their wedge at the recipient is none.
    Closed,
    /// The sender has lost its edge to the node.
    Lost,
    /// The edge is weak now.
    Weaken,
    /// The edge has gained so many `contacts`, or lost them. Its weight is the amount, unless the contacts tell it.
    Weight,
    /// The sender may spend this edge's slack. Unless the node is the recipient, it also asks whether those two are joined.
    Want,
    /// The answer to a `Want`: the sender has no edge to the node, so their wedge at the recipient is open.
    Open,
    /// The sender would have this edge strong. The node and the amount are the far end and the weight of one of its strong edges.
    Offer,
    /// The reply to an `Offer`, which lists the sender's strong edges in the same way.
    Counter,
    /// It goes with a `Counter`. The amount is the weight of the offer's rivals.
    Cost,
    /// The swap would gain the amount.
    Gain,
    /// This swap is the sender's best.
    Accept,
}

impl Kind {
    pub const LAST_NEWS: Kind = Kind::Weaken;
}

/// It is about the edge between its sender and its recipient. The fields are in the order that they are sorted by.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Message {
    pub(super) to: u64,
    pub(super) kind: Kind,
    pub(super) from: u64,
    pub(super) node: u64,
    pub(super) amount: u64,
    /// Only a `Weight` has any. It takes no room, since it fills the gap after `kind`.
    pub(super) contacts: i32,
}

/// Workers own ranges, so their lists in turn are in the order of ids.
#[inline]
pub fn owner(id: u64, workers: usize) -> usize {
    ((u128::from(id) * workers as u128) >> 64) as usize
}

/// A number that both ends of an edge agree on, and that is another in each round.
#[inline]
pub(super) fn coin(one: u64, other: u64, round: u64) -> u64 {
    let mixed = (one ^ other).wrapping_add(round.wrapping_mul(0x9E37_79B9_7F4A_7C15));
    let mixed = (mixed ^ mixed >> 32).wrapping_mul(0xD6E8_FEB8_6659_FD93);
    (mixed ^ mixed >> 32).wrapping_mul(0xD6E8_FEB8_6659_FD93) >> 16
}

pub(super) struct Outbox(Vec<Vec<Message>>);

impl Outbox {
    pub fn new(workers: usize) -> Outbox {
        Outbox(vec![Vec::new(); workers])
    }

    pub fn workers(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub fn send(&mut self, kind: Kind, [from, to]: [u64; 2], node: u64, amount: u64) {
        self.post(Message { to, kind, from, node, amount, contacts: 0 });
    }

    #[inline]
    pub fn send_weight(&mut self, [from, to]: [u64; 2], weight: u64, contacts: i32) {
        self.post(Message { to, kind: Kind::Weight, from, node: to, amount: weight, contacts });
    }

    #[inline]
    fn post(&mut self, message: Message) {
        let worker = owner(message.to, self.0.len());
        self.0[worker].push(message);
    }

    pub fn take(&mut self) -> Vec<Vec<Message>> {
        self.0.iter_mut().map(std::mem::take).collect()
    }

    /// Takes the room of lists that have been delivered, which spares the next ones their growing. It must be empty.
    pub fn reuse(&mut self, lists: Vec<Vec<Message>>) {
        for (own, mut list) in self.0.iter_mut().zip(lists) {
            list.clear();
            *own = list;
        }
    }
}
