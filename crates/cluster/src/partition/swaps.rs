//! Swaps: a weak edge turns strong where it outweighs its rivals.
//!
//! Only the far end of an edge can tell which of a node's strong edges are rivals, since it knows its own neighbours. A
//! swap is made where it is the best of both ends. So a node gains at most one strong edge in a round, and labels stay valid.

use std::cmp::Reverse;

use super::message::{Kind, Message, coin};
use super::node::Node;
use super::visit::visit;
use super::{Network, Part, Work};

/// What is left after so many rounds waits until a change is near it again.
const MAX_ROUNDS: usize = 16;
/// A node that has lost strong weight tries so many of its heaviest edges.
const TRIED: usize = 8;

/// A swap that one end of its edge would make. Sorted, each node's best comes first, and a coin breaks ties.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Bid {
    node: u64,
    gain: Reverse<u64>,
    coin: Reverse<u64>,
    far: Reverse<u64>,
}

impl Bid {
    fn far(&self) -> u64 {
        self.far.0
    }
}

impl Part {
    pub(super) fn swap(&mut self, network: &mut dyn Network) {
        for _ in 0..if self.options.swaps { MAX_ROUNDS } else { 0 } {
            self.work.round += 1;
            self.offer();
            if !self.exchange(false, network, Node::counter) {
                break;
            }
            let round = self.work.round;
            let mut bids = Vec::<Bid>::new();
            let mut bid = |node, far, gain| {
                bids.push(Bid { node, gain: Reverse(gain), coin: Reverse(coin(node, far, round)), far: Reverse(far) })
            };
            self.exchange(false, network, |node, counters, work| node.weigh(counters, work, &mut bid));
            self.exchange(false, network, |node, gains, _| {
                gains.iter().for_each(|gain| bid(node.id, gain.from, gain.amount))
            });
            bids.sort_unstable();
            bids.dedup_by_key(|bid| bid.node);
            visit(
                &mut self.nodes,
                &bids,
                |bid| bid.node,
                |node, best| node.send_strong(Kind::Accept, best[0].far(), &mut self.work),
            );
            self.exchange(false, network, |node, accepts, work| {
                if let Ok(at) = bids.binary_search_by_key(&node.id, |bid| bid.node) {
                    node.make_swap(bids[at].far(), accepts, work);
                }
            });
        }
        self.exchange(false, network, |_, _, _| {});
        self.work.candidates = Vec::new();
        self.work.freed = Vec::new();
    }

    fn offer(&mut self) {
        let Part { nodes, work, .. } = self;
        let mut freed = std::mem::take(&mut work.freed);
        let mut candidates = std::mem::take(&mut work.candidates);
        freed.sort_unstable();
        freed.dedup();
        let mut heaviest = Vec::new();
        visit(
            nodes,
            &freed,
            |&id| id,
            |node, _| {
                let weak = node.halves.iter().filter(|half| !half.is_strong);
                heaviest.clear();
                heaviest.extend(weak.map(|half| (Reverse(half.weight), coin(node.id, half.far, work.round), half.far)));
                if heaviest.len() > TRIED {
                    heaviest.select_nth_unstable(TRIED);
                }
                candidates.extend(heaviest.iter().take(TRIED).map(|&(.., far)| (node.id, far)));
            },
        );
        candidates.sort_unstable();
        candidates.dedup();
        visit(
            nodes,
            &candidates,
            |edge| edge.0,
            |node, of_node| {
                let halves = of_node.iter().map(|&(_, far)| node.half(far));
                let mut weak = halves.filter(|half| half.weight > 0 && !half.is_strong);
                for half in weak.by_ref().take(node.lists_at_once(node.strong.len())) {
                    node.send_strong(Kind::Offer, half.far, work);
                }
                work.candidates.extend(weak.map(|half| (node.id, half.far)));
            },
        );
    }
}

fn by_sender(messages: &[Message]) -> impl Iterator<Item = &[Message]> {
    messages.chunk_by(|one, next| one.from == next.from)
}

impl Node {
    /// With no strong edge, one message of no weight stands for the list.
    fn send_strong(&self, kind: Kind, to: u64, work: &mut Work) {
        for &far in self.strong.iter() {
            work.outbox.send(kind, [self.id, to], far, self.half(far).weight);
        }
        if self.strong.is_empty() {
            work.outbox.send(kind, [self.id, to], to, 0);
        }
    }

    /// Those of a neighbour's strong edges that would make a wedge with the edge between the two.
    fn rivals<'a>(&self, strong: &'a [Message]) -> impl Iterator<Item = &'a Message> {
        strong.iter().filter(|edge| edge.node != self.id && self.find(edge.node).is_none())
    }

    fn cost(&self, strong: &[Message]) -> u64 {
        self.rivals(strong).fold(0, |cost, rival| cost.saturating_add(rival.amount))
    }

    fn counter(&mut self, offers: &[Message], work: &mut Work) {
        let mut room = self.lists_at_once(self.strong.len());
        for offer in by_sender(offers) {
            let far = offer[0].from;
            let cost = self.cost(offer);
            if cost >= self.half(far).weight {
                continue;
            }
            if room == 0 {
                work.candidates.push((self.id, far));
                continue;
            }
            room -= 1;
            self.send_strong(Kind::Counter, far, work);
            if cost > 0 {
                work.outbox.send(Kind::Cost, [self.id, far], 0, cost);
            }
        }
    }

    fn weigh(&self, replies: &[Message], work: &mut Work, bid: &mut impl FnMut(u64, u64, u64)) {
        let (counters, costs) = replies.split_at(replies.partition_point(|reply| reply.kind == Kind::Counter));
        for counter in by_sender(counters) {
            let far = counter[0].from;
            let here = costs.binary_search_by_key(&far, |cost| cost.from).map_or(0, |at| costs[at].amount);
            let gain = self.half(far).weight.saturating_sub(here).saturating_sub(self.cost(counter));
            if gain > 0 {
                bid(self.id, far, gain);
                work.outbox.send(Kind::Gain, [self.id, far], 0, gain);
                work.candidates.push((self.id, far));
            }
        }
    }

    /// Makes the edge to `best` strong if that end has chosen it too, and has that end's rivals turn weak.
    fn make_swap(&mut self, best: u64, accepts: &[Message], work: &mut Work) {
        let Some(theirs) = by_sender(accepts).find(|accept| accept[0].from == best) else { return };
        self.label(best, true, work);
        for rival in self.rivals(theirs) {
            work.outbox.send(Kind::Weaken, [rival.node, best], 0, 0);
            work.outbox.send(Kind::Weaken, [best, rival.node], 0, 0);
        }
    }
}
