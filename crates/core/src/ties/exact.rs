//! The paper's ExactW, on the solver HiGHS.
//!
//! A row for each wedge relaxes too weakly to be solved. Here a row is a set of mutual strangers around a node, to
//! at most one of whom it has a strong tie.

use highs::{HighsSolutionStatus, RowProblem, Sense};

use super::Layer;
use super::afresh::{Problem, Solution};
use super::covers::by_pricing;
use super::linked::Linked;
use super::{Annealing, Labeller};
use crate::window::{Change, ChangeKind, EdgeId, Graph, NodeId};

/// What the labels that the solver starts from get.
const START: Annealing = Annealing { sweeps: 60, seed: 0 };

pub(super) fn solve(problem: &mut Problem) -> Solution {
    let mut best = by_pricing(problem);
    let mut keep_if_better = |strong: Vec<bool>, problem: &Problem| {
        if problem.weak_weight(&strong) < problem.weak_weight(&best.strong) {
            best.strong = strong;
        }
        best.strong.clone()
    };
    let start = keep_if_better(refined(problem), problem);
    let rows: Vec<Vec<EdgeId>> = problem.adjacency.iter().flat_map(|arms| strangers(problem, arms)).collect();
    let Some((strong, bound)) = optimise(problem, &rows, &start) else { return best };
    // The solver works to a tolerance, so its answer is checked.
    if rows.iter().all(|row| row.iter().filter(|&&edge| strong[edge as usize]).count() <= 1) {
        keep_if_better(strong, problem);
    }
    best.lower_bound = bound.min(problem.weak_weight(&best.strong)).max(best.lower_bound);
    best
}

fn refined(Problem { graph, weights, .. }: &Problem) -> Vec<bool> {
    let added = graph.edges().map(|(edge, slot)| Change {
        edge,
        ends: slot.ends,
        old_weight: 0,
        weight: weights[edge as usize],
        kind: ChangeKind::Added,
    });
    let mut labeller = Linked::new(Layer::Refined, START);
    _ = labeller.update(graph, &added.collect::<Vec<_>>(), &mut Vec::new());
    (0..weights.len() as EdgeId).map(|edge| labeller.is_strong(edge)).collect()
}

/// Maximal sets of a node's edges whose far ends are mutual strangers, such that each wedge is in one.
fn strangers(problem: &Problem, arms: &[(NodeId, EdgeId)]) -> Vec<Vec<EdgeId>> {
    let (graph, mut arms): (&Graph, _) = (problem.graph, arms.to_vec());
    arms.retain(|&(_, edge)| problem.weights[edge as usize] > 0);
    arms.sort_by_key(|&(_, edge)| std::cmp::Reverse(problem.weights[edge as usize]));
    let apart: Vec<Vec<bool>> =
        arms.iter().map(|&(a, _)| arms.iter().map(|&(b, _)| a != b && !graph.joined(a, b)).collect()).collect();
    let mut uncovered = apart.clone();
    let mut rows = Vec::new();
    for first in 0..arms.len() {
        while uncovered[first].contains(&true) {
            // Each candidate, with how many uncovered wedges it would add.
            let mut candidates: Vec<(usize, usize)> = (0..arms.len()).map(|arm| (arm, 0)).collect();
            let mut members: Vec<usize> = Vec::new();
            let mut next = Some(first);
            while let Some(arm) = next {
                for &member in members.iter() {
                    uncovered[arm][member] = false;
                    uncovered[member][arm] = false;
                }
                members.push(arm);
                candidates.retain(|&(other, _)| apart[arm][other]);
                for (other, gain) in candidates.iter_mut() {
                    *gain += usize::from(uncovered[arm][*other]);
                }
                next = candidates.iter().rev().max_by_key(|(_, gain)| gain).map(|&(arm, _)| arm);
            }
            rows.push(members.into_iter().map(|arm| arms[arm].1).collect());
        }
    }
    rows
}

fn greatest_common_divisor(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}

/// The solver's labels, and its bound on the weak weight.
fn optimise(problem: &Problem, rows: &[Vec<EdgeId>], start: &[bool]) -> Option<(Vec<bool>, u128)> {
    // In this unit every objective is whole, so a gap below one proves the optimum.
    let unit = problem.weights.iter().copied().reduce(greatest_common_divisor).filter(|_| !rows.is_empty())?;
    let mut model = RowProblem::default();
    let column = |&weight: &u64| model.add_integer_column((weight / unit) as f64, 0..=u8::from(weight > 0));
    let columns: Vec<_> = problem.weights.iter().map(column).collect();
    for row in rows.iter() {
        model.add_row(..=1, row.iter().map(|&edge| (columns[edge as usize], 1.0)));
    }
    let mut model = model.try_optimise(Sense::Maximise).ok()?;
    model.make_quiet();
    for (option, value) in
        [("time_limit", problem.budget.time.as_secs_f64()), ("mip_rel_gap", 0.0), ("mip_abs_gap", 0.5)]
    {
        model.try_set_option(option, value).ok()?;
    }
    model
        .try_set_solution(Some(&start.iter().map(|&strong| f64::from(strong)).collect::<Vec<_>>()), None, None, None)
        .ok()?;
    let solved =
        model.try_solve().ok().filter(|solved| solved.primal_solution_status() == HighsSolutionStatus::Feasible)?;
    let strong = solved.get_solution().columns().iter().map(|&value| value > 0.5).collect();
    let most_strong = solved.double_info_value(c"mip_dual_bound").ok().filter(|bound| bound.is_finite());
    let total: u128 = problem.weights.iter().copied().map(u128::from).sum();
    let most_strong = most_strong.map_or(total, |bound| ((bound + 1e-3) as u128).saturating_mul(unit.into()));
    Some((strong, total.saturating_sub(most_strong)))
}
