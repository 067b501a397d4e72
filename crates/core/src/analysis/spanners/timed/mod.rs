//! The nodes through which most passes, in the real order of the contacts.
//!
//! `spreads` are simulated, at a chance that lets them reach about a third of the nodes. A node's *worth* is what went on
//! from it in those. With enough effort the nodes are chosen in stages, each without those before it. Fresh spreads then
//! measure their *shares*, which the luck that had them chosen would overstate.

mod spreads;
#[cfg(test)]
mod tests;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::Options;
use crate::analysis::top;
use crate::model::time::Time;
use crate::snapshot::{Contact, NOBODY, Snapshot};
use crate::support::stop::{Stop, Stopped};
use spreads::Spreads;

/// The share of the nodes that a spread is to reach, by how much it may miss that, and how many chances are tried.
const REACH: f64 = 0.35;
const TOLERANCE: f64 = 0.1;
const MAX_TRIES: usize = 8;
/// If even a sure spread reaches less than half this share, each begins at several nodes, so that together they do.
const LEAST_REACH: f64 = 0.05;
/// The steps for each unit of effort. A batch takes one for each contact, and about `STEPS_PER_NODE` for each node.
const STEPS_PER_EFFORT: usize = 25_000;
const STEPS_PER_NODE: usize = 100;
const MAX_BATCHES: usize = 320;
const BATCHES_PER_STAGE: usize = 12;
/// Where two windows have nearly all contacts in common, the earlier rounds make up this part of an estimate.
const MEMORY: f64 = 0.7;
/// A newcomer must be worth this many times the node that it replaces.
const MARGIN: f64 = 1.25;
/// The worth of so many nodes is remembered for each one that is chosen.
const RIVALS: usize = 4;

/// What is remembered of one graph. See `super::History`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct History {
    /// Each node with its share.
    answer: Vec<(String, f32)>,
    /// The highest worths, each as a part of all passings.
    worths: Vec<(String, f32)>,
    /// The chance, times the contacts for each node. That changes less than the chance does.
    strength: Option<f32>,
    last_contact: Option<Time>,
}

pub(super) struct Timed {
    /// Those with the highest share first. There may be fewer than k.
    pub carriers: Vec<Carrier>,
    /// The share that passes through at least one.
    pub share: f64,
    pub chance: f64,
}

pub(super) struct Carrier {
    pub node: u32,
    pub share: f64,
    /// How much of that came from each neighbour, and how much went to each.
    pub flows: [HashMap<u32, u64>; 2],
}

pub(super) fn choose(
    snapshot: &Snapshot,
    contacts: &[Contact],
    options: &Options,
    history: &mut History,
    round: u64,
    stop: &Stop,
) -> Result<Timed, Stopped> {
    let last = std::mem::take(history);
    let nodes = snapshot.node_count();
    if contacts.is_empty() {
        return Ok(Timed { carriers: Vec::new(), share: 0.0, chance: 1.0 });
    }
    let seen_before = contacts.partition_point(|contact| Some(contact.time) <= last.last_contact);
    let memory = MEMORY * seen_before as f64 / contacts.len() as f64;
    let contacts_per_node = contacts.len() as f64 / nodes as f64;
    let effort = options.effort as usize;
    let affordable = effort.saturating_mul(STEPS_PER_EFFORT) / (contacts.len() + STEPS_PER_NODE * nodes);
    let batches = affordable.max(1 + effort / 500).min(MAX_BATCHES);

    let mut spreads = Spreads::new(contacts, nodes, !options.undirected, options.seed ^ round << 32);
    spreads.chance = (last.strength.map_or(6.0, f64::from) / contacts_per_node).clamp(1e-9, 1.0);
    calibrate(&mut spreads, nodes, stop)?;
    let k = options.k.min(nodes);
    let stages = (batches / BATCHES_PER_STAGE).clamp(1, k);
    let mut first = Worths::new(nodes);
    first.add_last(&mut spreads);
    first.add(&mut spreads, &[], batches / stages - 1, stop)?;
    let past = Past::new(snapshot, &last, memory);
    let mut worths: Vec<f64> = past.blend(&first).collect();
    for (node, _) in past.shares.iter().filter(|_| memory > 0.0) {
        worths[*node as usize] *= MARGIN;
    }
    let mut chosen: Vec<u32> = Vec::new();
    for stage in 1..=stages {
        if stage > 1 {
            let mut later = Worths::new(nodes);
            later.add(&mut spreads, &chosen, batches / stages, stop)?;
            let lean = |node: u32| if memory > 0.0 && past.shares.contains_key(&node) { MARGIN } else { 1.0 };
            // Each stage counts twice as much as the one before.
            (0..).zip(&mut worths).for_each(|(node, worth)| *worth = *worth / 2.0 + lean(node) * later.of(node));
        }
        let open = (0..).zip(worths.iter().copied()).filter(|&(_, worth)| worth > 0.0);
        for (node, _) in top(open, k * stage / stages - chosen.len()) {
            chosen.push(node);
            worths[node as usize] = f64::NEG_INFINITY;
        }
    }

    let mut timed = measure(&mut spreads, &chosen, &mut first, batches.div_ceil(4), stop)?;
    for carrier in &mut timed.carriers {
        let before = past.shares.get(&carrier.node).copied().unwrap_or(carrier.share);
        carrier.share = memory * before + (1.0 - memory) * carrier.share;
        timed.share = timed.share.max(carrier.share);
    }
    // A node may have been worth something only in earlier windows.
    timed.carriers.retain(|carrier| carrier.share > 0.0 && first.of(carrier.node) > 0.0);
    timed.carriers.sort_by(|one, other| other.share.total_cmp(&one.share).then(one.node.cmp(&other.node)));
    let named = |(node, value): (u32, f64)| (snapshot.name(node).into(), value as f32);
    *history = History {
        answer: timed.carriers.iter().map(|carrier| named((carrier.node, carrier.share))).collect(),
        worths: top((0..).zip(past.blend(&first)), k.saturating_mul(RIVALS)).into_iter().map(named).collect(),
        strength: Some((spreads.chance * contacts_per_node) as f32),
        last_contact: contacts.last().map(|contact| contact.time),
    };
    Ok(timed)
}

/// Sets the chance and the sources. The last batch has been run with those.
fn calibrate(spreads: &mut Spreads, nodes: usize, stop: &Stop) -> Result<(), Stopped> {
    let at_once = spreads.passings.len();
    let (mut too_low, mut too_high) = (None, None);
    for tries in 1.. {
        stop.check()?;
        let reach = spreads.run(&[]) as f64 / (at_once * nodes) as f64;
        let chance = spreads.chance;
        if chance == 1.0 && reach < LEAST_REACH / 2.0 && nodes > at_once {
            spreads.sources = ((LEAST_REACH / reach) as usize).min(nodes.div_ceil(at_once));
            spreads.run(&[]);
        }
        if (reach - REACH).abs() <= TOLERANCE || (chance == 1.0 && reach < REACH) || tries == MAX_TRIES {
            break;
        }
        *if reach < REACH { &mut too_low } else { &mut too_high } = Some(chance);
        spreads.chance = match too_low.zip(too_high) {
            Some((low, high)) => (low * high).sqrt(),
            None => (chance * (REACH / reach).powf(0.6).min(8.0)).min(1.0),
        };
    }
    Ok(())
}

/// The nodes' worths over some batches.
struct Worths {
    sums: Vec<f64>,
    passings: usize,
}

impl Worths {
    fn new(nodes: usize) -> Worths {
        Worths { sums: vec![0.0; nodes], passings: 0 }
    }

    fn add_last(&mut self, spreads: &mut Spreads) {
        spreads.trace(|passing, onward| self.note(passing.to, onward.worth));
    }

    fn add(&mut self, spreads: &mut Spreads, removed: &[u32], batches: usize, stop: &Stop) -> Result<(), Stopped> {
        for _ in 0..batches {
            stop.check()?;
            spreads.run(removed);
            self.add_last(spreads);
        }
        Ok(())
    }

    #[inline]
    fn note(&mut self, node: u32, worth: f32) {
        self.sums[node as usize] += f64::from(worth);
        self.passings += 1;
    }

    fn of(&self, node: u32) -> f64 {
        self.sums[node as usize] / self.passings.max(1) as f64
    }
}

/// A history, by this snapshot's numbers.
struct Past {
    shares: HashMap<u32, f64>,
    worths: HashMap<u32, f64>,
    /// No node that is not listed was worth more.
    floor: f64,
    weight: f64,
}

impl Past {
    fn new(snapshot: &Snapshot, history: &History, weight: f64) -> Past {
        let present = |list: &[(String, f32)]| {
            list.iter().filter_map(|(name, value)| Some((snapshot.node(name)?, f64::from(*value)))).collect()
        };
        let floor = history.worths.last().map_or(0.0, |&(_, worth)| worth.into());
        Past { shares: present(&history.answer), worths: present(&history.worths), floor, weight }
    }

    /// Each node's worth, by this round's spreads and the earlier ones'.
    fn blend(&self, now: &Worths) -> impl Iterator<Item = f64> {
        (0..now.sums.len() as u32).map(move |node| {
            let before = self.worths.get(&node).copied().unwrap_or(self.floor.min(now.of(node)));
            self.weight * before + (1.0 - self.weight) * now.of(node)
        })
    }
}

/// Runs more spreads with nobody removed, and adds them to the `worths` too.
fn measure(
    spreads: &mut Spreads,
    chosen: &[u32],
    worths: &mut Worths,
    batches: usize,
    stop: &Stop,
) -> Result<Timed, Stopped> {
    let mut places = vec![NOBODY; worths.sums.len()];
    (0..).zip(chosen).for_each(|(place, &node)| places[node as usize] = place);
    let mut carriers: Vec<Carrier> =
        chosen.iter().map(|&node| Carrier { node, share: 0.0, flows: Default::default() }).collect();
    let (mut passings, mut through_any) = (0, 0);
    for _ in 0..batches {
        stop.check()?;
        passings += spreads.run(&[]);
        through_any += spreads.passed_through(|node| places[node as usize] != NOBODY);
        spreads.trace(|passing, onward| {
            worths.note(passing.to, onward.worth);
            if let Some(carrier) = carriers.get_mut(places[passing.to as usize] as usize).filter(|_| onward.nodes > 0) {
                carrier.share += f64::from(onward.nodes);
                *carrier.flows[0].entry(passing.from).or_default() += u64::from(onward.nodes);
            }
            if let Some(carrier) = carriers.get_mut(places[passing.from as usize] as usize) {
                *carrier.flows[1].entry(passing.to).or_default() += 1 + u64::from(onward.nodes);
            }
        });
    }
    let passings = passings.max(1) as f64;
    carriers.iter_mut().for_each(|carrier| carrier.share /= passings);
    Ok(Timed { carriers, share: through_any as f64 / passings, chance: spreads.chance })
}
