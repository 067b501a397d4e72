//! The paper's exact dynamic program on a directed forest, for any number of tiers.
//!
//! For each node, each reach that its children are given, and each use of the budgets, a table holds the fewest
//! members that the subtrees of its children need.

use super::{Member, Tiers};
use crate::analysis::AnalysisError;
use crate::analysis::prefixes::prefixes_backwards;
use crate::snapshot::{Adjacency, NOBODY, Walker};
use crate::support::stop::Stop;

const IMPOSSIBLE: u32 = u32::MAX / 2;

/// Each node's parent, if the graph is a directed forest.
pub(super) fn parents([forward, backward]: [&Adjacency; 2]) -> Option<Vec<u32>> {
    let parent = |node| (backward.degree(node) <= 1).then(|| backward.of(node).first().copied().unwrap_or(NOBODY));
    let parents: Vec<u32> = forward.nodes().map(parent).collect::<Option<_>>()?;
    let roots: Vec<u32> = forward.nodes().filter(|&node| parents[node as usize] == NOBODY).collect();
    (Walker::new(forward.len()).ball(forward, &roots, u32::MAX).len() == forward.len()).then_some(parents)
}

/// The ways to use the budgets, numbered by rising total. A subtree of n nodes needs only the first few.
struct Uses {
    /// Each use as a number with a digit for each tier, in a base so large that sums do not carry.
    codes: Vec<usize>,
    totals: Vec<usize>,
    by_code: Vec<u32>,
    /// For each tier, the code of one member. The first tier is free, so that is zero.
    units: Vec<usize>,
}

impl Uses {
    fn new(tiers: &Tiers, nodes: usize, most: usize) -> Option<Uses> {
        let mut uses = vec![(0, 0)];
        let mut units = vec![0];
        let mut base = 1usize;
        for budget in tiers.budgets[1..].iter().map(|&budget| budget.min(nodes)) {
            let next_base = base.checked_mul(2 * budget + 2).filter(|&size| size <= most)?;
            uses = uses
                .iter()
                .flat_map(|&(total, code)| (0..=budget).map(move |used| (total + used, code + used * base)))
                .collect();
            units.push(std::mem::replace(&mut base, next_base));
        }
        uses.sort_unstable();
        let mut by_code = vec![NOBODY; base];
        for (index, &(_, code)) in (0..).zip(&uses) {
            by_code[code] = index;
        }
        Some(Uses {
            totals: uses.iter().map(|&(total, _)| total).collect(),
            codes: uses.iter().map(|&(_, code)| code).collect(),
            by_code,
            units,
        })
    }

    fn count_for(&self, nodes: usize) -> usize {
        self.totals.partition_point(|&total| total <= nodes)
    }

    /// The use that adds `code` to another, if the budgets allow it.
    fn plus(&self, index: usize, code: usize) -> Option<usize> {
        Some(self.by_code[self.codes[index] + code]).filter(|&sum| sum != NOBODY).map(|sum| sum as usize)
    }

    /// The table of two forests together, which have `nodes` nodes.
    fn combine(&self, one: &[u32], other: &[u32], nodes: usize) -> Vec<u32> {
        let mut both = vec![IMPOSSIBLE; self.count_for(nodes)];
        for (index, &cost) in one.iter().enumerate().filter(|(_, cost)| **cost < IMPOSSIBLE) {
            for (&code, &more) in self.codes.iter().zip(other) {
                if let Some(sum) = self.plus(index, code) {
                    both[sum] = both[sum].min(cost + more);
                }
            }
        }
        both
    }
}

struct Program {
    children: Adjacency,
    sizes: Vec<usize>,
    /// Each tier's radius, cut to the forest's height.
    radii: Vec<usize>,
    uses: Uses,
    /// For each node, its tables for every reach, one after another.
    tables: Vec<Box<[u32]>>,
}

/// The table of the subtrees of some siblings, and how many nodes those have.
#[derive(Clone)]
struct Siblings {
    table: Vec<u32>,
    nodes: usize,
}

impl Siblings {
    fn none() -> Siblings {
        Siblings { table: vec![0], nodes: 0 }
    }
}

/// What a node is: its tier if it is a member, the reach that it gives its children, and what it adds to the use.
type Choice = (Option<usize>, usize, usize);

impl Program {
    fn below(&self, node: u32, reach: usize) -> &[u32] {
        let length = self.uses.count_for(self.sizes[node as usize] - 1);
        &self.tables[node as usize][reach * length..][..length]
    }

    /// `reach` is how many more steps the members above can go. With none left, the node must be a member.
    fn choices(&self, reach: usize) -> impl Iterator<Item = Choice> + '_ {
        let members = self.radii.iter().enumerate().filter(move |(_, radius)| **radius >= reach);
        let members = members.map(|(tier, &radius)| (Some(tier), radius, self.uses.units[tier]));
        reach.checked_sub(1).map(|left| (None, left, 0)).into_iter().chain(members)
    }

    /// The table of a node's whole subtree.
    fn subtree(&self, node: u32, reach: usize) -> Vec<u32> {
        let mut table = vec![IMPOSSIBLE; self.uses.count_for(self.sizes[node as usize])];
        for (tier, onward, code) in self.choices(reach) {
            for (index, &cost) in self.below(node, onward).iter().enumerate() {
                if let Some(sum) = self.uses.plus(index, code) {
                    table[sum] = table[sum].min(cost + u32::from(tier.is_some()));
                }
            }
        }
        table
    }

    /// The table of some of a node's children and one more.
    fn join(&self, so_far: &Siblings, child: u32, reach: usize) -> Siblings {
        let nodes = so_far.nodes + self.sizes[child as usize];
        Siblings { table: self.uses.combine(&so_far.table, &self.subtree(child, reach), nodes), nodes }
    }

    /// The table of all a node's children.
    fn of_children(&self, node: u32, reach: usize) -> Vec<u32> {
        self.children.of(node).iter().fold(Siblings::none(), |so_far, &child| self.join(&so_far, child, reach)).table
    }

    /// Follows the best choices down from the root, which is no node of the forest.
    fn trace(&self, root: u32) -> Option<Vec<Member>> {
        let whole = self.of_children(root, 0);
        let mut team = Vec::new();
        let best = (0..whole.len()).min_by_key(|&index| whole[index])?;
        let mut pending = vec![(root, 0, best, whole[best])];
        while let Some((node, reach, mut used, mut target)) = pending.pop() {
            let join = |so_far: &Siblings, child| self.join(so_far, child, reach);
            for (child, before) in prefixes_backwards(self.children.of(node), Siblings::none(), join) {
                let table = self.subtree(child, reach);
                let rest = |share: usize| {
                    let rest =
                        *self.uses.by_code.get(self.uses.codes[used].checked_sub(self.uses.codes[share])?)? as usize;
                    (before.table.get(rest)? + table[share] == target).then_some((share, rest))
                };
                let share;
                (share, used) = (0..table.len()).find_map(rest)?;
                target = before.table[used];
                let fits = |(tier, onward, code): Choice| {
                    let left = *self.uses.by_code.get(self.uses.codes[share].checked_sub(code)?)? as usize;
                    (self.below(child, onward).get(left)? + u32::from(tier.is_some()) == table[share])
                        .then_some((tier, onward, left))
                };
                let (tier, onward, left) = self.choices(reach).find_map(fits)?;
                team.extend(tier.map(|tier| Member { node: child, tier }));
                pending.push((child, onward, left, self.below(child, onward)[left]));
            }
        }
        Some(team)
    }
}

/// The smallest team, unless the tables would have more than `most` cells.
pub(super) fn solve(parents: &[u32], tiers: &Tiers, most: usize, stop: &Stop) -> Result<Vec<Member>, AnalysisError> {
    let too_large = || {
        AnalysisError::unsuitable(
            "the tables for these budgets and radii would be too large: use --algorithm search".into(),
        )
    };
    let root = parents.len() as u32;
    let children =
        Adjacency::from_arcs(parents.len() + 1, (0..).zip(parents).map(|(node, &parent)| (parent.min(root), node)));
    let mut walker = Walker::new(children.len());
    let upwards: Vec<u32> = walker.ball(&children, &[root], u32::MAX)[1..].iter().rev().copied().collect();
    let height = walker.levels().count();
    let mut sizes = vec![1; children.len()];
    for &node in upwards.iter() {
        sizes[parents[node as usize].min(root) as usize] += sizes[node as usize];
    }

    let uses = Uses::new(tiers, parents.len(), most.min(1 << 22)).ok_or_else(too_large)?;
    let radii: Vec<usize> = tiers.radii.iter().map(|&radius| height.min(radius as usize)).collect();
    let reaches = radii.iter().max().map_or(0, |longest| longest + 1);
    if sizes.iter().map(|&size| uses.count_for(size - 1)).sum::<usize>().saturating_mul(reaches) > most {
        return Err(too_large());
    }
    let mut program = Program { tables: vec![Box::default(); children.len()], children, sizes, radii, uses };
    for node in upwards {
        stop.check()?;
        program.tables[node as usize] = (0..reaches).flat_map(|reach| program.of_children(node, reach)).collect();
    }
    program
        .trace(root)
        .ok_or_else(|| AnalysisError::unsuitable("the tables contradict each other; please report this bug".into()))
}
