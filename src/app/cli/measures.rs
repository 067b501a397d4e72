//! How well labels agree with what else is known: the ties' empirical strength, and reported friendships.

use hashbrown::HashSet;

use crate::app::records::{Measures, Truth};
use tiestream_core::{Label, Tie};

const TOP: usize = 100;

fn ratio(part: f64, whole: usize) -> Option<f64> {
    (whole > 0).then(|| part / whole as f64)
}

fn is_strong((tie, _): &&(Tie, f64)) -> bool {
    tie.label == Label::Strong
}

/// `ties` are with their strengths, strongest first.
pub(crate) fn measure(ties: &[(Tie, f64)]) -> Measures {
    let (strong, weak): (Vec<_>, Vec<_>) = ties.iter().partition(is_strong);
    let mean = |ties: &[&(Tie, f64)]| ratio(ties.iter().map(|(_, strength)| strength).sum(), ties.len());
    let top = &ties[..ties.len().min(TOP)];
    let found = top.iter().filter(is_strong).count() as f64;
    Measures {
        strong_share: ratio(strong.len() as f64, ties.len()),
        mean_strong_weight: mean(&strong),
        mean_weak_weight: mean(&weak),
        top_precision: ratio(found, strong.len()),
        top_recall: ratio(found, top.len()),
    }
}

/// A friendship has no direction, and counts once.
pub(crate) fn score(ties: &[(Tie, f64)], friends: &[[String; 2]]) -> [Truth; 2] {
    let pairs = friends.iter().filter(|[a, b]| a != b).map(|[a, b]| (a.min(b).as_str(), a.max(b).as_str()));
    let (pairs, people): (HashSet<_>, HashSet<_>) =
        (pairs.collect(), friends.iter().flatten().map(String::as_str).collect());
    let known = ties.iter().filter(|(tie, _)| people.contains(tie.a) && people.contains(tie.b));
    let strong: Vec<_> = known.clone().filter(is_strong).collect();
    let heaviest: Vec<_> = known.take(strong.len()).collect();
    [("strong", strong), ("threshold", heaviest)].map(|(method, picked)| {
        let matched = picked.iter().filter(|(tie, _)| pairs.contains(&(tie.a, tie.b))).count() as u64;
        Truth {
            method,
            picked: picked.len() as u64,
            friendships: pairs.len() as u64,
            matched,
            precision: ratio(matched as f64, picked.len()),
            recall: ratio(matched as f64, pairs.len()),
        }
    })
}
