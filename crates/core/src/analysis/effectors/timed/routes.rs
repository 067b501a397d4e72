//! The arcs along which something could pass.

use crate::analysis::effectors::influence::Network;
use crate::model::time::Time;
use crate::snapshot::{PairTimes, Snapshot, group_by_node};

/// Degrees and weights are told apart by their logarithm, in this many levels.
pub(super) const LEVELS: usize = 12;

/// The levels of a route's sender's degree, its receiver's degree, and its weight. The model learns a factor for each.
pub(super) type Class = [u8; 3];

#[derive(Clone, Copy, Default)]
pub(super) struct Route {
    pub head: u32,
    /// An index into `Routes::classes`.
    pub class: u16,
    /// The arc's chance if that is given, and else 1.
    pub strength: f32,
    /// The first contact, in microseconds. Nothing passes before it.
    pub opens: i64,
}

pub(super) struct Routes {
    starts: Vec<u32>,
    list: Vec<Route>,
    /// Those that occur.
    pub classes: Vec<Class>,
    pub are_given: bool,
}

fn level(amount: f64) -> u8 {
    // The exponent of a float is its logarithm, rounded down.
    ((amount.to_bits() >> 52) as i64 - 1023).clamp(0, LEVELS as i64 - 1) as u8
}

impl Routes {
    /// An item passes both ways along an edge. Without items, or with `given` chances, only the sender influences.
    pub fn new(snapshot: &Snapshot, given: Option<&Network>) -> Routes {
        let is_directed = given.is_some() || snapshot.items().is_empty();
        let degree = |node: u32| level(snapshot.undirected().degree(node) as f64);
        let always = PairTimes { first: [Time::from_micros(i64::MIN); 2], slices: 0 };
        let mut routes = Vec::with_capacity(2 * snapshot.edge_count());
        for (index, pair) in snapshot.contacts().iter().enumerate() {
            let first = snapshot.timeline().map_or(always, |timeline| timeline.pairs[index]).first;
            for side in (0..2).filter(|&side| !is_directed || pair.contacts[side] > 0) {
                let (tail, head) = (pair.ends[side], pair.ends[1 - side]);
                let (opens, weight) = match is_directed {
                    true => (first[side], pair.weights[side]),
                    false => (first[0].min(first[1]), pair.weights[0] + pair.weights[1]),
                };
                let strength =
                    given.map_or(Some(1.0), |given| Some(given.chances[given.arcs.find(tail, head)?] as f32));
                if let Some(strength) = strength.filter(|&strength| strength > 0.0) {
                    // Four times the weight, so that weights below one are told apart too.
                    let class = u16::from(degree(tail)) << 8 | u16::from(degree(head) << 4 | level(4.0 * weight));
                    routes.push((tail, Route { head, class, strength, opens: opens.as_micros() }));
                }
            }
        }
        let (starts, mut list) = group_by_node(snapshot.name_count(), routes.iter().copied());
        // Sums of floats must not depend on the order in which the edges came about.
        for ends in starts.windows(2) {
            list[ends[0] as usize..ends[1] as usize].sort_unstable_by_key(|route| route.head);
        }
        let mut classes = Vec::new();
        let mut numbers = vec![None; 1 << 12];
        for route in &mut list {
            route.class = *numbers[usize::from(route.class)].get_or_insert_with(|| {
                classes.push([8, 4, 0].map(|shift| (route.class >> shift & 15) as u8));
                classes.len() as u16 - 1
            });
        }
        Routes { starts, list, classes, are_given: given.is_some() }
    }

    pub fn node_count(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn from(&self, node: u32) -> &[Route] {
        &self.list[self.starts[node as usize] as usize..self.starts[node as usize + 1] as usize]
    }
}
