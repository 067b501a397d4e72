//! Two classic vertex covers of the wedge graph.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::afresh::{Problem, Solution};

/// Raises each wedge's price until one of its edges is tight. O(wedges).
pub(super) fn by_pricing(problem: &mut Problem) -> Solution {
    let mut slack = problem.weights.to_vec();
    let mut solution = Solution::default();
    let mut partners = Vec::new();
    for (edge, _) in problem.graph.edges() {
        if slack[edge as usize] > 0 {
            problem.partners(edge, &mut partners);
        }
        for partner in partners.drain(..) {
            let price = slack[edge as usize].min(slack[partner as usize]);
            if price > 0 {
                for payer in [edge, partner] {
                    slack[payer as usize] -= price;
                }
                solution.prices.push(([edge, partner], price));
                solution.lower_bound += u128::from(price);
            }
        }
    }
    Solution { strong: slack.iter().map(|&slack| slack > 0).collect(), ..solution }
}

/// Makes weak the edge with most uncovered wedges, until there are none. O(wedges × log).
///
/// That alone is only within a logarithmic factor, so pricing's labels are taken if they are better.
pub(super) fn by_degree(problem: &mut Problem) -> Solution {
    let mut degrees = vec![0; problem.weights.len()];
    let mut strong = vec![false; problem.weights.len()];
    let mut partners = Vec::new();
    for (edge, _) in problem.graph.edges() {
        problem.partners(edge, &mut partners);
        degrees[edge as usize] = partners.len();
        strong[edge as usize] = true;
    }
    let mut queue: BinaryHeap<_> = degrees.iter().copied().zip((0..).map(Reverse)).collect();
    while let Some((degree, Reverse(edge))) = queue.pop().filter(|&(degree, _)| degree > 0) {
        if degree > degrees[edge as usize] {
            queue.push((degrees[edge as usize], Reverse(edge)));
            continue;
        }
        strong[edge as usize] = false;
        problem.partners(edge, &mut partners);
        for &partner in partners.iter() {
            degrees[partner as usize] -= 1;
        }
    }
    let priced = by_pricing(problem);
    if problem.weak_weight(&strong) <= problem.weak_weight(&priced.strong) {
        Solution { strong, ..priced }
    } else {
        priced
    }
}
