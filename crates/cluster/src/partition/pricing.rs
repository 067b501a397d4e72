//! Prices: refunding what changed weights no longer cover, and then spending slack until no wedge has it on both edges.

use std::cmp::Reverse;

use smallvec::SmallVec;

use super::message::{Kind, Message, coin};
use super::node::{HalfState, Lists, Node, Price, Totals, push_sparingly, retain_sparingly};
use super::sort::{next_run, take_sorted};
use super::{Network, Part, Work};
use tiestream_core::{ONE, Weighting};

/// A node checks twice as many edges against its clique in each round, up to two to this power.
const MAX_DOUBLINGS: u32 = 6;

/// The edges that a node has lost, of which the nodes that may rely on them are still to be told.
pub(super) struct Losses {
    node: u64,
    lost: SmallVec<[u64; 2]>,
    relying: SmallVec<[u64; 2]>,
    /// How many of them it tells of in one exchange.
    at_once: usize,
}

/// An edge with slack, in the order in which its node checks them.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Unchecked {
    slack: Reverse<u64>,
    coin: u64,
    far: u64,
}

/// An edge's far end, with its new weight and count of contacts.
#[derive(Clone, Copy)]
struct Reweighed {
    far: u64,
    weight: u64,
    contacts: u32,
}

impl Work {
    fn tell_losses(&mut self) {
        self.losses.retain_mut(|Losses { node, lost, relying, at_once }| {
            for far in lost.drain(lost.len().saturating_sub(*at_once)..) {
                relying.iter().for_each(|&centre| self.outbox.send(Kind::Lost, [*node, centre], far, 0));
            }
            !lost.is_empty()
        });
    }
}

impl Part {
    /// Delivers the new weights, and all that follows from them.
    pub(super) fn take_weights(&mut self, network: &mut dyn Network) {
        let weighting = self.options.weighting;
        let mut half_count = self.half_count;
        self.exchange(network, Lists::All, |node, weights, work| {
            half_count -= node.halves.len() as u64;
            node.reweigh(weights, weighting, work);
            half_count += node.halves.len() as u64;
        });
        self.half_count = half_count;
        // News leads to more news, as a closed wedge does to a refund.
        loop {
            self.work.tell_losses();
            if !self.exchange(network, Lists::All, |_, _, _| {}) {
                break;
            }
        }
    }

    /// In each round a node asks which pairs of its unchecked edges are wedges, and prices those whose slack is its to spend.
    pub(super) fn price(&mut self, network: &mut dyn Network) {
        // Of the last round: the edges that were checked against their cliques, and the wedges that were found open.
        let (mut checked, mut open) = (Vec::new(), Vec::new());
        for pass in 1.. {
            self.work.round += 1;
            checked = self.ask(&checked, &open, 1 << pass.min(MAX_DOUBLINGS));
            let (mut messages, has_any_sent) = self.deliver(network);
            let wants = messages.iter().filter(|message| message.kind == Kind::Want);
            let wanted: Vec<(u64, u64)> = wants.map(|want| (want.to, want.from)).collect();
            messages.retain(|message| message.kind != Kind::Want || message.node != message.to);
            self.hand_out(&messages, Lists::Halves, Node::answer);
            if !has_any_sent {
                return;
            }
            (open, _) = self.deliver(network);
            let mut wanted = &wanted[..];
            self.hand_out(&open, Lists::All, |node, wedges, work| {
                node.spend(wedges, next_run(&mut wanted, node.id, |edge| edge.0), work)
            });
        }
    }

    /// Has each node add to its clique those `checked` edges that fit, and then ask about up to `most` unchecked ones.
    /// Returns those. An edge that is being checked is still listed as unchecked, so one visit does both.
    fn ask(&mut self, mut checked: &[(u64, u64)], mut open: &[Message], most: usize) -> Vec<(u64, u64)> {
        let Part { nodes, work, .. } = self;
        let mut asked = Vec::new();
        let mut edges = Vec::new();
        nodes.visit(
            Lists::Halves,
            &take_sorted(&mut work.unchecked),
            |edge| edge.0,
            |node, of_node| {
                let open = next_run(&mut open, node.id, |wedge| wedge.to);
                for &(_, far) in next_run(&mut checked, node.id, |edge| edge.0) {
                    let is_open =
                        |&member: &u64| open.binary_search_by_key(&(far, member), |it| (it.from, it.node)).is_ok();
                    if !node.clique.iter().any(is_open) && node.half(far).slack() > 0 {
                        node.clique.insert(far);
                    }
                }
                edges.clear();
                for half in of_node.iter().filter(|&&(_, far)| !node.clique.has(far)).map(|&(_, far)| node.half(far)) {
                    if half.slack() > 0 {
                        let coin = coin(node.id, half.far, work.round);
                        edges.push(Unchecked { slack: Reverse(half.slack()), coin, far: half.far });
                    }
                }
                let count = node.ask(&mut edges, most, work);
                asked.extend(edges[..count].iter().map(|edge| (node.id, edge.far)));
            },
        );
        asked
    }
}

impl Node {
    fn prices_with(&self, far: u64) -> std::ops::Range<usize> {
        let first = self.prices.partition_point(|price| price.ends.0 < far);
        first..first + self.prices[first..].iter().take_while(|price| price.ends.0 == far).count()
    }

    /// Whoever relies on a lost edge has slack or a strong edge to both its ends, so its lower end can tell them all.
    /// The `edges` are in the order of their far ends.
    fn losses(&self, edges: &[Reweighed]) -> Option<Losses> {
        let higher = edges.iter().filter(|edge| edge.contacts == 0 && self.id < edge.far);
        let lost: SmallVec<_> = higher.map(|edge| edge.far).collect();
        if lost.is_empty() {
            return None;
        }
        let stays = |far: &u64| !edges.binary_search_by_key(far, |it| it.far).is_ok_and(|at| edges[at].contacts == 0);
        let only_strong = self.strong.iter().filter(|&&far| !self.clique.has(far));
        let relying: SmallVec<_> = self.clique.iter().chain(only_strong).copied().filter(stays).collect();
        let at_once = self.lists_at_once(relying.len());
        (!relying.is_empty()).then_some(Losses { node: self.id, lost, relying, at_once })
    }

    /// Gives each new edge a half, and returns what the `Weight`s make of their edges.
    fn add_halves(&mut self, weights: &[Message], weighting: Weighting) -> SmallVec<[Reweighed; 8]> {
        let mut edges = SmallVec::<[_; 8]>::with_capacity(weights.len());
        let mut added = SmallVec::<[u64; 8]>::new();
        for &Message { from: far, contacts: gained, amount, .. } in weights {
            let before = self.half(far).contacts;
            let contacts = before.saturating_add_signed(gained);
            let weight = match weighting {
                Weighting::Count => u64::from(contacts) * ONE,
                Weighting::Unit => u64::from(contacts.min(1)) * ONE,
                _ => amount,
            };
            edges.push(Reweighed { far, weight, contacts });
            added.extend((before == 0).then_some(far));
        }
        let mut known = self.halves.len();
        if self.halves.capacity() < known + added.len() {
            self.halves.reserve_exact(added.len() + known / 8);
        }
        self.halves.resize(known + added.len(), HalfState::default());
        // Both lists are in order, so they are merged from the back.
        for (earlier, &far) in added.iter().enumerate().rev() {
            let at = self.halves[..known].partition_point(|half| half.far < far);
            self.halves.copy_within(at..known, at + earlier + 1);
            self.halves[at + earlier] = HalfState { far, ..HalfState::default() };
            known = at;
        }
        edges
    }

    /// Drops the halves of the edges that have gone. What the far ends still refund of those comes to nothing.
    fn drop_halves(&mut self, work: &mut Work) {
        self.halves.retain(|half| {
            if half.contacts == 0 {
                work.totals[self.graph as usize][usize::from(self.id > half.far)]
                    .shift(Totals::default(), Totals::of(half));
            }
            half.contacts > 0
        });
        if self.halves.capacity() > 2 * self.halves.len() + 2 {
            self.halves.shrink_to_fit();
        }
    }

    fn reweigh(&mut self, weights: &[Message], weighting: Weighting, work: &mut Work) {
        work.totals[self.graph as usize][0].nodes += u64::from(self.halves.is_empty());
        let edges = self.add_halves(weights, weighting);
        work.losses.extend(self.losses(&edges));
        let mut debts = SmallVec::<[_; 8]>::new();
        for &Reweighed { far, weight, contacts } in &edges {
            let Some(at) = self.find(far) else { continue };
            let before = self.halves[at];
            if before.paid > weight {
                // The lower end refunds first. Both work out their shares from the prices as they were.
                let here: u64 = self.prices[self.prices_with(far)].iter().map(|price| price.amount).sum();
                let debt = before.paid - weight;
                let share = if self.id < far { debt.min(here) } else { debt.saturating_sub(before.paid - here) };
                debts.extend((share > 0).then_some((far, here - share)));
            }
            self.change(at, work, |half| (half.weight, half.contacts) = (weight, contacts));
            if before.contacts == 0 {
                let first = self.watchers.partition_point(|&(other, _)| other < far);
                for &(_, centre) in self.watchers[first..].iter().take_while(|&&(other, _)| other == far) {
                    work.outbox.send(Kind::Closed, [self.id, centre], far, 0);
                }
            }
            if contacts == 0 {
                work.gone.extend(before.was_strong.then_some((self.id, far)));
                self.label(far, false, work);
            } else if before.is_strong && weight < before.weight {
                work.candidates.push((self.id, self.id));
            } else if !before.is_strong && weight > before.weight && self.id < far {
                work.candidates.push((self.id, far));
            }
        }
        for &(far, kept) in &debts {
            let range = self.prices_with(far);
            let mut excess =
                self.prices[range.clone()].iter().map(|price| price.amount).sum::<u64>().saturating_sub(kept);
            for at in range {
                excess -= self.refund(far, self.prices[at].ends.1, excess, work);
            }
        }
        if !debts.is_empty() {
            retain_sparingly(&mut self.prices, |price| price.amount > 0);
        }
        if edges.iter().any(|edge| edge.contacts == 0) {
            self.drop_halves(work);
        }
        work.totals[self.graph as usize][0].nodes -= u64::from(self.halves.is_empty());
    }

    /// Lowers a wedge's price by up to `most`, and returns by how much. A price of zero stays listed.
    pub fn refund(&mut self, one: u64, other: u64, most: u64, work: &mut Work) -> u64 {
        let mut amount = 0;
        for ends in [(one, other), (other, one)] {
            let Ok(at) = self.prices.binary_search_by_key(&ends, |price| price.ends) else { continue };
            amount = self.prices[at].amount.min(most);
            self.prices[at].amount -= amount;
            if let Some(half) = self.find(ends.0).filter(|_| amount > 0) {
                let is_last = self.prices[at].amount == 0;
                self.change(half, work, |half| half.paid -= amount);
                let unwatched = if is_last { one.max(other) } else { ends.0 };
                if self.halves[half].contacts > 0 || unwatched != ends.0 {
                    work.outbox.send(Kind::Refund, [self.id, ends.0], unwatched, amount);
                }
            }
        }
        amount
    }

    /// Pairs up its unchecked edges, and up to `most` of them with each other and with its clique. Returns how many those are.
    fn ask(&mut self, edges: &mut [Unchecked], most: usize, work: &mut Work) -> usize {
        if edges.is_empty() || (edges.len() == 1 && self.clique.is_empty()) {
            edges.iter().for_each(|only| self.clique.insert(only.far));
            return 0;
        }
        work.unchecked.extend(edges.iter().map(|half| (self.id, half.far)));
        edges.sort_unstable();
        let most = most.min(edges.len());
        let (head, rest) = edges.split_at(most.min(self.lists_at_once(self.clique.len() + most / 2)));
        let mut want = |far, other| work.outbox.send(Kind::Want, [self.id, far], other, 0);
        for (at, half) in head.iter().enumerate() {
            self.clique
                .iter()
                .copied()
                .chain(head[..at].iter().map(|earlier| earlier.far))
                .for_each(|other| want(half.far, other));
        }
        for &far in self.clique.iter().chain(self.clique.is_empty().then_some(&head[0].far)) {
            want(far, far);
        }
        for [one, other] in rest.as_chunks().0 {
            want(one.far, other.far);
            want(other.far, other.far);
        }
        head.len()
    }

    fn answer(&mut self, wants: &[Message], work: &mut Work) {
        for &Message { from, node, .. } in wants {
            if self.find(node).is_none() {
                work.outbox.send(Kind::Open, [self.id, from], node, 0);
            }
        }
    }

    /// Where both ends want an edge's slack, the coin gives it to one. The far ends want that of the `wanted` edges.
    fn spend(&mut self, wedges: &[Message], wanted: &[(u64, u64)], work: &mut Work) {
        let known = self.prices.len();
        for &Message { from: one, node: other, .. } in wedges {
            let Some(places) = self.find(one).zip(self.find(other)).map(<[usize; 2]>::from) else { continue };
            let spendable = |at: usize| {
                let half = &self.halves[at];
                let is_ours = wanted.binary_search_by_key(&half.far, |edge| edge.1).is_err()
                    || coin(self.id, half.far, work.round).is_multiple_of(2) == (self.id < half.far);
                if is_ours { half.slack() } else { 0 }
            };
            let amount = spendable(places[0]).min(spendable(places[1]));
            for (ends, at) in [(one, other), (other, one)].into_iter().zip(places).filter(|_| amount > 0) {
                let listed = self.prices[..known].binary_search_by_key(&ends, |price| price.ends);
                match listed {
                    Ok(listed) => self.prices[listed].amount += amount,
                    Err(_) => push_sparingly(&mut self.prices, Price { ends, amount }),
                }
                self.change(at, work, |half| half.paid += amount);
                // The lower far end watches the pair.
                work.outbox.send(
                    Kind::Charge,
                    [self.id, ends.0],
                    if listed.is_err() { one.max(other) } else { ends.0 },
                    amount,
                );
            }
        }
        if self.prices.len() > known {
            self.prices.sort_by_key(|price| price.ends);
        }
    }
}
