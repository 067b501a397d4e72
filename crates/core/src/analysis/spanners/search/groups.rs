//! Nodes that are worth removing together.
//!
//! A *group* is connected, and its *boundary* is the other nodes next to it. Removing the boundary cuts the group off.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use crate::analysis::spanners::pieces::Problem;

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Outside,
    Boundary,
    Inside,
    Removed,
}

pub(super) struct Grower<'a> {
    problem: &'a Problem<'a>,
    places: Vec<Place>,
    /// For a node of the boundary: its neighbours that are outside.
    onward: Vec<u32>,
    /// The nodes in the order in which they were reached, and in which they came inside.
    reached: Vec<u32>,
    inside: Vec<u32>,
    pub steps: u64,
}

impl<'a> Grower<'a> {
    pub fn new(problem: &'a Problem) -> Grower<'a> {
        let nodes = problem.graph.len();
        let (reached, inside, steps) = Default::default();
        Grower { problem, places: vec![Place::Outside; nodes], onward: vec![0; nodes], reached, inside, steps }
    }

    /// Nodes to remove beside `removed`: a boundary, a ball, or scattered ones.
    pub fn propose(&mut self, removed: &[u32], random: &mut Pcg64Mcg) -> Vec<u32> {
        for &node in removed {
            self.places[node as usize] = Place::Removed;
        }
        let nodes = self.problem.graph.nodes();
        let scale = 4 << random.random_range(0..8);
        let wanted = 2 + random.random_range(..nodes.len().min(scale));
        let proposal = match random.random_range(0..if self.problem.min_group > 1 { 12 } else { 4 }) {
            0 => {
                (0..wanted).for_each(|_| self.mark(random.random_range(nodes.clone())));
                self.reached.clone()
            }
            1 => self.ball(removed[random.random_range(..removed.len())], wanted),
            2 => self.ball(random.random_range(nodes), wanted),
            _ => self.best_boundary(removed.len(), random),
        };
        self.forget();
        for &node in removed {
            self.places[node as usize] = Place::Outside;
        }
        proposal
    }

    fn mark(&mut self, node: u32) {
        if self.places[node as usize] == Place::Outside {
            self.places[node as usize] = Place::Boundary;
            self.reached.push(node);
        }
    }

    fn forget(&mut self) {
        self.inside.clear();
        for node in self.reached.drain(..) {
            self.places[node as usize] = Place::Outside;
        }
    }

    fn ball(&mut self, centre: u32, wanted: usize) -> Vec<u32> {
        let mut next = Some(centre);
        let mut at = 0;
        while let Some(node) = next.filter(|_| self.reached.len() < wanted) {
            for &other in self.problem.graph.of(node).iter().rev().take(wanted) {
                self.mark(other);
            }
            next = self.reached.get(at).copied();
            at += 1;
        }
        self.reached.clone()
    }

    /// Grows groups for about as long as trying one takes. Returns the boundary that cuts off most for each of its nodes.
    fn best_boundary(&mut self, k: usize, random: &mut Pcg64Mcg) -> Vec<u32> {
        let nodes = self.problem.graph.nodes();
        let least = self.problem.min_group as usize;
        let most = (4 * least) << random.random_range(0..=(nodes.len() / least).max(1).ilog2());
        let until = self.steps + self.problem.pass();
        let mut best = (0.0, Vec::new());
        while self.steps < until {
            self.steps += 8;
            let seed = random.random_range(nodes.clone());
            if self.places[seed as usize] == Place::Outside {
                // Beyond half of its component, a group's size says nothing of what is cut off.
                let half = self.problem.sizes[self.problem.components[seed as usize] as usize] as usize / 2;
                let found = self.grow(seed, least..=most.min(half), k, random);
                best = if found.0 > best.0 { found } else { best };
                self.forget();
            }
        }
        best.1
    }

    /// Takes in whichever node adds least to the boundary. Returns the best ratio of size to boundary, and that boundary.
    fn grow(
        &mut self,
        seed: u32,
        sizes: std::ops::RangeInclusive<usize>,
        k: usize,
        random: &mut Pcg64Mcg,
    ) -> (f64, Vec<u32>) {
        let mut queue = BinaryHeap::new();
        self.reach(seed, &mut queue);
        // Noise keeps one group from being proposed every time.
        let noise = random.random_range(0.5..1.0);
        let mut best = (0.0, 0, 0);
        while self.inside.len() < *sizes.end()
            && let Some(Reverse((_, node))) = queue.pop()
        {
            if self.places[node as usize] != Place::Boundary {
                continue;
            }
            self.places[node as usize] = Place::Inside;
            self.inside.push(node);
            for &other in self.problem.graph.of(node) {
                if self.places[other as usize] == Place::Outside {
                    self.reach(other, &mut queue);
                }
            }
            let boundary = self.reached.len() - self.inside.len();
            let ratio = noise * self.inside.len() as f64 / boundary as f64;
            if sizes.contains(&self.inside.len()) && (1..=k).contains(&boundary) && ratio > best.0 {
                best = (ratio, self.inside.len(), self.reached.len());
            }
        }
        let (ratio, inside, reached) = best;
        for &node in &self.inside[inside..] {
            self.places[node as usize] = Place::Boundary;
        }
        let boundary = self.reached[..reached].iter().filter(|&&node| self.places[node as usize] == Place::Boundary);
        (ratio, boundary.copied().collect())
    }

    /// Adds a node to the boundary.
    fn reach(&mut self, node: u32, queue: &mut BinaryHeap<Reverse<(u32, u32)>>) {
        self.mark(node);
        let mut onward = 0;
        for &other in self.problem.graph.of(node) {
            self.steps += 2;
            match self.places[other as usize] {
                Place::Outside => onward += 1,
                Place::Boundary => {
                    self.steps += 8;
                    self.onward[other as usize] -= 1;
                    queue.push(Reverse((self.onward[other as usize], other)));
                }
                Place::Inside | Place::Removed => {}
            }
        }
        self.steps += 16;
        self.onward[node as usize] = onward;
        queue.push(Reverse((onward, node)));
    }
}
