//! Simulated spreads along a window's contacts, up to 64 at once, each in one bit of a word.
//!
//! A *spread* begins at a node before the first contact. Each contact from a node that has it to one that has not is a
//! *trial*, which passes it on with one *chance*. Only those that succeed cost a random number.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::model::time::Time;
use crate::snapshot::Contact;

/// A large graph has fewer spreads at once, so that they pass about this many times at most.
const MAX_PASSINGS: usize = 1 << 25;
/// A node counts for this much more to those who passed it on earlier, with each step. Far nodes could have had it by
/// other ways, so counting them in full chooses worse, and needs far more spreads.
const DISCOUNT: f32 = 0.55;

/// One spread's step from a node to the next.
#[derive(Clone, Copy)]
pub(super) struct Passing {
    pub from: u32,
    pub to: u32,
}

/// What goes on from a node in one spread.
#[derive(Clone, Copy, Default)]
pub(super) struct Onward {
    /// The nodes that get it by way of this one.
    pub nodes: u32,
    /// The same, with far ones discounted.
    pub worth: f32,
}

#[derive(Clone, Copy)]
struct State {
    has: u64,
    /// No bit is set if the node is removed.
    is_open: u64,
}

pub(super) struct Spreads<'a> {
    contacts: &'a [Contact],
    is_directed: bool,
    random: Pcg64Mcg,
    pub chance: f64,
    /// How many nodes each spread begins at.
    pub sources: usize,
    states: Vec<State>,
    /// By node: when it last got something, and which spreads those were. It cannot pass them on in that instant.
    latest: Vec<(Time, u64)>,
    /// Of each spread in the last batch, in order.
    pub passings: Vec<Vec<Passing>>,
    /// All are zero between uses.
    onward: Vec<Onward>,
}

impl<'a> Spreads<'a> {
    /// There must be a node.
    pub fn new(contacts: &'a [Contact], nodes: usize, is_directed: bool, seed: u64) -> Spreads<'a> {
        Spreads {
            contacts,
            is_directed,
            random: Pcg64Mcg::seed_from_u64(seed),
            chance: 1.0,
            sources: 1,
            states: vec![State { has: 0, is_open: 0 }; nodes],
            latest: vec![(Time::NEVER, 0); nodes],
            passings: vec![Vec::new(); (MAX_PASSINGS / nodes).clamp(4, 64)],
            onward: vec![Onward::default(); nodes],
        }
    }

    /// Runs a *batch* of spreads without the `removed` nodes. Returns how often they passed.
    pub fn run(&mut self, removed: &[u32]) -> usize {
        self.begin(removed);
        let Spreads { contacts, is_directed, random, chance, states, latest, passings, .. } = self;
        let scale = 1.0 / (1.0 - *chance).ln();
        let mut failures = || if *chance < 1.0 { (random.random::<f64>().ln() * scale) as u64 } else { 0 };
        let mut to_fail = failures();
        let back = if *is_directed { 0 } else { u64::MAX };
        for &Contact { time, from, to } in *contacts {
            let (sender, receiver) = (states[from as usize], states[to as usize]);
            let mut trials = (sender.has ^ receiver.has) & (sender.has | back) & sender.is_open & receiver.is_open;
            while to_fail < trials.count_ones().into() {
                (0..to_fail).for_each(|_| trials &= trials - 1);
                let bit = trials & trials.wrapping_neg();
                trials ^= bit;
                to_fail = failures();
                let passing = if sender.has & bit != 0 { Passing { from, to } } else { Passing { from: to, to: from } };
                let just_got = |node: u32| if latest[node as usize].0 == time { latest[node as usize].1 } else { 0 };
                if just_got(passing.from) & bit == 0 {
                    latest[passing.to as usize] = (time, just_got(passing.to) | bit);
                    states[passing.to as usize].has |= bit;
                    passings[bit.trailing_zeros() as usize].push(passing);
                }
            }
            to_fail -= u64::from(trials.count_ones());
        }
        passings.iter().map(Vec::len).sum()
    }

    /// The sources are evenly spaced by number, and so by degree. That is steadier than drawing each.
    fn begin(&mut self, removed: &[u32]) {
        self.states.fill(State { has: 0, is_open: u64::MAX });
        removed.iter().for_each(|&node| self.states[node as usize].is_open = 0);
        self.latest.fill((Time::NEVER, 0));
        self.passings.iter_mut().for_each(Vec::clear);
        let nodes = self.states.len() as u64;
        let count = (self.passings.len() * self.sources) as u64;
        let offset = self.random.random_range(0..nodes * count);
        for source in 0..count {
            let node = (offset + source * nodes) / count % nodes;
            self.states[node as usize].has |= 1 << (source % self.passings.len() as u64);
        }
    }

    /// Calls `each` for every passing of the last batch, with what went on from the node that got it. Each spread's come
    /// from the last to the first.
    pub fn trace(&mut self, mut each: impl FnMut(Passing, Onward)) {
        for passings in &self.passings {
            for &passing in passings.iter().rev() {
                let beyond = std::mem::take(&mut self.onward[passing.to as usize]);
                let before = &mut self.onward[passing.from as usize];
                before.nodes += 1 + beyond.nodes;
                before.worth += 1.0 + DISCOUNT * beyond.worth;
                each(passing, beyond);
            }
            passings.iter().for_each(|passing| self.onward[passing.from as usize] = Onward::default());
        }
    }

    /// How many passings of the last batch come after one to any of these nodes, on their spread's path.
    pub fn passed_through(&self, is_among: impl Fn(u32) -> bool) -> usize {
        let mut is_after = vec![false; self.states.len()];
        let mut count = 0;
        for passings in &self.passings {
            for &Passing { from, to } in passings {
                count += usize::from(is_after[from as usize]);
                is_after[to as usize] = is_after[from as usize] || is_among(to);
            }
            passings.iter().for_each(|passing| is_after[passing.to as usize] = false);
        }
        count
    }
}
