//! Swaps: a weak edge turns strong where it outweighs its rivals.
//!
//! Only the far end of an edge can tell which of a node's strong edges are rivals, since it knows its own neighbours. A
//! swap is made where it is the best of both ends. So a node gains at most one strong edge in a round, and labels stay valid.

use std::cmp::Reverse;

use super::message::{Kind, Message, coin};
use super::node::{HalfState, Lists, Node};
use super::sort::{next_run, sorted, take_sorted};
use super::{Network, Part, Work};

/// What is left after so many rounds waits until a change is near it again.
const MAX_ROUNDS: usize = 16;
/// A node that has lost strong weight tries so many of its heaviest edges.
const TRIED: usize = 8;

/// A swap that one end of its edge would make. Sorted, each node's best comes first, and a coin breaks ties.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Bid {
    node: u64,
    gain: Reverse<u64>,
    coin: Reverse<u64>,
    far: Reverse<u64>,
}

/// A strong edge that would make a wedge with an `edge` on offer. It runs from the far end of that to `end`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rival {
    edge: (u64, u64),
    end: u64,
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
            let mut rivals = Vec::new();
            if !self.exchange(network, Lists::Halves, |node, offers, work| node.counter(offers, work, &mut rivals)) {
                break;
            }
            let round = self.work.round;
            let mut bids = Vec::<Bid>::new();
            let mut bid = |node, far, gain| {
                bids.push(Bid { node, gain: Reverse(gain), coin: Reverse(coin(node, far, round)), far: Reverse(far) })
            };
            self.exchange(network, Lists::Halves, |node, counters, work| {
                node.weigh(counters, work, &mut rivals, &mut bid)
            });
            // No news is sent with gains or acceptances, so those need not find their nodes.
            self.deliver(network).0.iter().for_each(|gain| bid(gain.to, gain.from, gain.amount));
            let mut bids = sorted(&[bids], |bid| bid.node, |&bid| bid);
            bids.dedup_by_key(|bid| bid.node);
            bids.iter().for_each(|bid| self.work.outbox.send(Kind::Accept, [bid.node, bid.far()], 0, 0));
            let (accepts, _) = self.deliver(network);
            let mut accepts = &accepts[..];
            bids.retain(|bid| !next_run(&mut accepts, (bid.node, bid.far()), |it| (it.to, it.from)).is_empty());
            self.make_swaps(&bids, rivals);
        }
        self.exchange(network, Lists::Halves, |_, _, _| {});
        self.work.candidates = Vec::new();
    }

    /// Makes strong the edges that both ends have chosen. Each end has the rivals at the other turn weak.
    fn make_swaps(&mut self, chosen: &[Bid], rivals: Vec<Rival>) {
        self.nodes.visit(
            Lists::Halves,
            chosen,
            |bid| bid.node,
            |node, best| node.label(best[0].far(), true, &mut self.work),
        );
        // Both ends of an edge may have offered it.
        let mut rivals = sorted(&[rivals], |rival| rival.edge.0, |&rival| rival);
        rivals.dedup();
        let mut rivals = &rivals[..];
        for bid in chosen {
            for &Rival { edge: (_, far), end } in next_run(&mut rivals, (bid.node, bid.far()), |it| it.edge) {
                self.work.outbox.send(Kind::Weaken, [end, far], 0, 0);
                self.work.outbox.send(Kind::Weaken, [far, end], 0, 0);
            }
        }
    }

    fn offer(&mut self) {
        let Part { nodes, work, .. } = self;
        let mut heaviest = Vec::new();
        let mut ends = Vec::new();
        nodes.visit(
            Lists::Halves,
            &take_sorted(&mut work.candidates),
            |edge| edge.0,
            |node, of_node| {
                let is_weak = |half: &HalfState| half.weight > 0 && !half.is_strong;
                ends.clear();
                ends.extend(of_node.iter().map(|&(_, far)| far).filter(|&far| is_weak(&node.half(far))));
                if of_node.contains(&(node.id, node.id)) {
                    let weak = node.halves.iter().filter(|half| is_weak(half));
                    heaviest.clear();
                    heaviest
                        .extend(weak.map(|half| (Reverse(half.weight), coin(node.id, half.far, work.round), half.far)));
                    if heaviest.len() > TRIED {
                        heaviest.select_nth_unstable(TRIED);
                    }
                    ends.extend(heaviest.iter().take(TRIED).map(|&(.., far)| far));
                    ends.sort_unstable();
                    ends.dedup();
                }
                let (now, later) = ends.split_at(node.lists_at_once(node.strong.len()).min(ends.len()));
                now.iter().for_each(|&far| node.send_strong(Kind::Offer, far, work));
                work.candidates.extend(later.iter().map(|&far| (node.id, far)));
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

    /// Of a neighbour's `strong` edges, lists the rivals of the edge between the two, and returns their weight.
    fn list_rivals(&self, strong: &[Message], rivals: &mut Vec<Rival>) -> u64 {
        let mut cost = 0u64;
        for rival in strong.iter().filter(|edge| edge.node != self.id && self.find(edge.node).is_none()) {
            rivals.push(Rival { edge: (self.id, rival.from), end: rival.node });
            cost = cost.saturating_add(rival.amount);
        }
        cost
    }

    /// It keeps the `rivals` of the offers that it answers.
    fn counter(&mut self, offers: &[Message], work: &mut Work, rivals: &mut Vec<Rival>) {
        let mut room = self.lists_at_once(self.strong.len());
        for offer in by_sender(offers) {
            let (far, known) = (offer[0].from, rivals.len());
            let cost = self.list_rivals(offer, rivals);
            let may_win = cost < self.half(far).weight;
            if !may_win || room == 0 {
                rivals.truncate(known);
                work.candidates.extend(may_win.then_some((self.id, far)));
                continue;
            }
            room -= 1;
            self.send_strong(Kind::Counter, far, work);
            if cost > 0 {
                work.outbox.send(Kind::Cost, [self.id, far], 0, cost);
            }
        }
    }

    /// It keeps the `rivals` of the edges that it bids for.
    fn weigh(
        &self,
        replies: &[Message],
        work: &mut Work,
        rivals: &mut Vec<Rival>,
        bid: &mut impl FnMut(u64, u64, u64),
    ) {
        let (counters, costs) = replies.split_at(replies.partition_point(|reply| reply.kind == Kind::Counter));
        for counter in by_sender(counters) {
            let (far, known) = (counter[0].from, rivals.len());
            let here = costs.binary_search_by_key(&far, |cost| cost.from).map_or(0, |at| costs[at].amount);
            let gain = self.half(far).weight.saturating_sub(here).saturating_sub(self.list_rivals(counter, rivals));
            if gain > 0 {
                bid(self.id, far, gain);
                work.outbox.send(Kind::Gain, [self.id, far], 0, gain);
                work.candidates.push((self.id, far));
            } else {
                rivals.truncate(known);
            }
        }
    }
}
