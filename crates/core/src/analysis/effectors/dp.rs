//! The exact dynamic program on a forest. A state is a node, the nearest effector above it, and a budget.

use super::forest::Forest;
use crate::analysis::prefixes::prefixes_backwards;
use crate::support::stop::{Stop, Stopped};

/// The tables may have this many cells of eight bytes, or as many as one candidate on each path needs.
const MAX_CELLS: usize = 1 << 23;

struct Program<'a> {
    forest: &'a Forest,
    k: usize,
    is_candidate: Vec<bool>,
    /// For each place: the nearest candidate above it, or 0; how many there are above it; and how many below.
    above: Vec<u32>,
    depths: Vec<usize>,
    counts: Vec<usize>,
    /// The logarithm of the chance of the path from the root.
    logs: Vec<f64>,
    /// For each place, depth of the nearest effector (0 for none) and budget: the least cost of its children's subtrees.
    tables: Vec<Box<[f64]>>,
}

/// A table's cost with at most this budget.
fn at(table: &[f64], budget: usize) -> f64 {
    table[budget.min(table.len() - 1)]
}

impl Program<'_> {
    /// Every `stride`-th active node on each path from a root is a candidate. With a stride of 1 the answer is exact.
    fn new(forest: &Forest, k: usize, stride: usize) -> Program<'_> {
        let size = forest.nodes.len();
        let mut is_candidate = vec![false; size];
        let mut above = vec![0; size];
        let mut depths = vec![0; size];
        let mut counts = vec![0; size];
        let mut logs = vec![0.0; size];
        let mut active_above = vec![0usize; size];
        for place in forest.places() {
            let parent = forest.parents[place] as usize;
            active_above[place] = active_above[parent] + usize::from(forest.is_active[parent]);
            is_candidate[place] = forest.is_active[place] && active_above[place].is_multiple_of(stride);
            above[place] = if is_candidate[parent] { parent as u32 } else { above[parent] };
            depths[place] = depths[parent] + usize::from(is_candidate[parent]);
            logs[place] = if parent == 0 { 0.0 } else { logs[parent] + forest.chances[place].ln() };
        }
        for place in forest.places().rev() {
            counts[forest.parents[place] as usize] += counts[place] + usize::from(is_candidate[place]);
        }
        Program { forest, k, is_candidate, above, depths, counts, logs, tables: vec![Box::default(); size] }
    }

    fn width(&self, place: usize) -> usize {
        self.counts[place].min(self.k) + 1
    }

    fn cells(&self) -> usize {
        self.forest.places().map(|place| (self.depths[place] + 2) * self.width(place)).sum()
    }

    fn depth_of(&self, effector: usize) -> usize {
        if effector == 0 { 0 } else { self.depths[effector] + 1 }
    }

    fn below(&self, place: usize, effector: usize) -> &[f64] {
        &self.tables[place][self.depth_of(effector) * self.width(place)..][..self.width(place)]
    }

    /// The costs of a place's subtree with a budget: if it is no effector, and if it is one.
    fn options(&self, place: usize, effector: usize) -> impl Fn(usize) -> (f64, f64) + '_ {
        let reached = if effector == 0 { 0.0 } else { (self.logs[place] - self.logs[effector]).exp() };
        let own = self.forest.miss(place, reached);
        let passive = self.below(place, effector);
        let chosen = self.is_candidate[place].then(|| self.below(place, place));
        move |budget| {
            (
                own + at(passive, budget),
                chosen.zip(budget.checked_sub(1)).map_or(f64::INFINITY, |(table, left)| at(table, left)),
            )
        }
    }

    fn subtree(&self, place: usize, effector: usize) -> impl Iterator<Item = f64> + '_ {
        let options = self.options(place, effector);
        let most = (self.counts[place] + usize::from(self.is_candidate[place])).min(self.k);
        (0..=most).map(options).map(|(passive, chosen)| passive.min(chosen))
    }

    /// The table of `so_far` and one more child together.
    fn join(&self, so_far: &[f64], child: u32, effector: usize) -> Vec<f64> {
        let mut both = Vec::with_capacity(so_far.len() + 1);
        for (share, cost) in self.subtree(child as usize, effector).enumerate() {
            both.resize((so_far.len() + share).min(self.k + 1), f64::INFINITY);
            for (best, rest) in both[share..].iter_mut().zip(so_far) {
                *best = best.min(rest + cost);
            }
        }
        both
    }

    fn fill(&mut self, place: usize) {
        let own = self.is_candidate[place].then_some(place);
        let higher = std::iter::successors(Some(self.above[place] as usize), |&next| {
            (next != 0).then(|| self.above[next] as usize)
        });
        let mut effectors: Vec<usize> = own.into_iter().chain(higher).collect();
        effectors.reverse();
        let children = self.forest.children.of(place as u32);
        let table = |effector| children.iter().fold(vec![0.0], |so_far, &child| self.join(&so_far, child, effector));
        self.tables[place] = effectors.into_iter().flat_map(table).collect();
    }

    fn trace(&self) -> Vec<u32> {
        let mut chosen = Vec::new();
        let mut pending = vec![(0, 0, self.k)];
        while let Some((place, effector, mut budget)) = pending.pop() {
            let children = self.forest.children.of(place);
            for (child, before) in
                prefixes_backwards(children, vec![0.0], |so_far, child| self.join(so_far, child, effector))
            {
                let totals = self.subtree(child as usize, effector).take(budget + 1).enumerate();
                let totals = totals.map(|(share, cost)| (share, cost + at(&before, budget - share)));
                let share = totals.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(share, _)| share);
                budget -= share;
                match self.options(child as usize, effector)(share) {
                    (passive, as_effector) if as_effector < passive => {
                        chosen.push(self.forest.nodes[child as usize]);
                        pending.push((child, child as usize, share - 1));
                    }
                    _ => pending.extend((share > 0).then_some((child, effector, share))),
                }
            }
        }
        chosen
    }
}

/// At most `k` effectors of least cost. In a forest too deep for the tables, only evenly spaced nodes are candidates.
pub(super) fn solve(forest: &Forest, k: usize, stop: &Stop) -> Result<Vec<u32>, Stopped> {
    let k = k.min(forest.nodes.len());
    let mut stride = 1;
    let mut program = Program::new(forest, k, stride);
    while program.cells() > MAX_CELLS && program.depths.iter().any(|&depth| depth > 1) {
        stride *= 2;
        program = Program::new(forest, k, stride);
    }
    for place in forest.places().rev() {
        stop.check()?;
        program.fill(place);
    }
    Ok(program.trace())
}
