//! Prices: refunding what changed weights no longer cover, and then spending slack until no wedge has it on both edges.

use smallvec::SmallVec;

use super::message::{Kind, Message, coin};
use super::node::{HalfState, Node, Price, push_sparingly, retain_sparingly};
use super::visit::visit;
use super::{Network, Part, Work};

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
        let mut shrinking = Vec::new();
        let mut added = 0;
        self.exchange(false, network, |node, weights, work| {
            added += node.reweigh(weights, work);
            shrinking.extend(weights.iter().any(|message| message.contacts == 0).then_some(node.id));
        });
        self.half_count += added;
        // News leads to more news, as a closed wedge does to a refund.
        loop {
            self.work.tell_losses();
            if !self.exchange(false, network, |_, _, _| {}) {
                break;
            }
        }
        visit(
            &mut self.nodes,
            &shrinking,
            |&id| id,
            |node, _| {
                self.half_count -= node.halves.len() as u64;
                retain_sparingly(&mut node.halves, |half| half.contacts > 0);
                self.half_count += node.halves.len() as u64;
                self.work.totals[node.graph as usize].nodes -= u64::from(node.halves.is_empty());
            },
        );
    }

    /// In each round a node asks which pairs of its unchecked edges are wedges, and prices those whose slack is its to spend.
    pub(super) fn price(&mut self, network: &mut dyn Network) {
        for pass in 1.. {
            self.work.round += 1;
            let mut unchecked = std::mem::take(&mut self.work.unchecked);
            unchecked.sort_unstable();
            unchecked.dedup();
            let mut heads = Vec::new();
            let mut edges = Vec::new();
            visit(
                &mut self.nodes,
                &unchecked,
                |edge| edge.0,
                |node, of_node| {
                    edges.clear();
                    edges.extend(
                        of_node
                            .iter()
                            .map(|&(_, far)| node.half(far))
                            .filter(|half| half.slack() > 0 && !node.clique.has(half.far)),
                    );
                    let count = node.ask(&mut edges, 1 << pass.min(MAX_DOUBLINGS), &mut self.work);
                    heads.extend(edges[..count].iter().map(|half| (node.id, half.far)));
                },
            );
            if !self.exchange(false, network, Node::answer) {
                return;
            }
            let mut open = Vec::new();
            self.exchange(false, network, |node, wedges, work| {
                open.extend(wedges.iter().map(|wedge| (node.id, wedge.from, wedge.node)));
                node.spend(wedges, work);
            });
            let mut later = &open[..];
            visit(
                &mut self.nodes,
                &heads,
                |edge| edge.0,
                |node, of_node| {
                    let id = node.id;
                    later = &later[later.iter().take_while(|wedge| wedge.0 < id).count()..];
                    let open = &later[..later.iter().take_while(|wedge| wedge.0 == id).count()];
                    for &(_, far) in of_node {
                        let fits = node.clique.iter().all(|&member| open.binary_search(&(id, far, member)).is_err());
                        if fits && node.half(far).slack() > 0 {
                            node.clique.insert(far);
                        }
                    }
                },
            );
        }
    }
}

impl Node {
    fn prices_with(&self, far: u64) -> std::ops::Range<usize> {
        let first = self.prices.partition_point(|price| price.ends.0 < far);
        first..first + self.prices[first..].iter().take_while(|price| price.ends.0 == far).count()
    }

    /// Whoever relies on a lost edge has slack or a strong edge to both its ends, so its lower end can tell them all.
    /// The `weights` are in the order of their senders.
    fn losses(&self, weights: &[Message]) -> Option<Losses> {
        let is_lost = |message: &Message| message.contacts == 0;
        let higher = weights.iter().filter(|message| is_lost(message) && self.id < message.from);
        let lost: SmallVec<_> = higher.map(|message| message.from).collect();
        if lost.is_empty() {
            return None;
        }
        let stays = |far: &u64| !weights.binary_search_by_key(far, |it| it.from).is_ok_and(|at| is_lost(&weights[at]));
        let only_strong = self.strong.iter().filter(|&&far| !self.clique.has(far));
        let relying: SmallVec<_> = self.clique.iter().chain(only_strong).copied().filter(stays).collect();
        let at_once = self.lists_at_once(relying.len());
        (!relying.is_empty()).then_some(Losses { node: self.id, lost, relying, at_once })
    }

    /// Takes its edges' new weights, and returns how many edges are new.
    fn reweigh(&mut self, weights: &[Message], work: &mut Work) -> u64 {
        let known = self.halves.len();
        let added: Vec<u64> =
            weights.iter().map(|message| message.from).filter(|&far| self.find(far).is_none()).collect();
        if !added.is_empty() {
            work.totals[self.graph as usize].nodes += u64::from(known == 0);
            if self.halves.capacity() < known + added.len() {
                self.halves.reserve_exact(added.len() + known / 8);
            }
            self.halves.extend(added.iter().map(|&far| HalfState { far, ..HalfState::default() }));
            self.halves.sort_by_key(|half| half.far);
        }
        work.losses.extend(self.losses(weights));
        let mut debts = Vec::new();
        for &Message { from: far, contacts, amount: weight, .. } in weights {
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
                work.freed.push(self.id);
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
        added.len() as u64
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
                work.outbox.send(
                    Kind::Refund,
                    [self.id, ends.0],
                    if is_last { one.max(other) } else { ends.0 },
                    amount,
                );
            }
        }
        amount
    }

    /// Pairs up its unchecked edges, and up to `most` of them with each other and with its clique. Returns how many those are.
    fn ask(&mut self, edges: &mut [HalfState], most: usize, work: &mut Work) -> usize {
        if edges.is_empty() || (edges.len() == 1 && self.clique.is_empty()) {
            edges.iter().for_each(|only| self.clique.insert(only.far));
            return 0;
        }
        work.unchecked.extend(edges.iter().map(|half| (self.id, half.far)));
        edges.sort_unstable_by_key(|half| {
            (std::cmp::Reverse(half.slack()), coin(self.id, half.far, work.round), half.far)
        });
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
            if let Some(at) = self.find(from) {
                self.halves[at].wanted = work.round as u16;
            }
            if node != self.id && self.find(node).is_none() {
                work.outbox.send(Kind::Open, [self.id, from], node, 0);
            }
        }
    }

    /// Where both ends want an edge's slack, the coin gives it to one.
    fn spend(&mut self, wedges: &[Message], work: &mut Work) {
        let known = self.prices.len();
        for &Message { from: one, node: other, .. } in wedges {
            let Some(places) = self.find(one).zip(self.find(other)).map(<[usize; 2]>::from) else { continue };
            let spendable = |at: usize| {
                let half = &self.halves[at];
                let is_ours = half.wanted != work.round as u16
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
