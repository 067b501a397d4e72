//! For active nodes without times: those that were early to adopt the window's other items.

use crate::analysis::top;
use crate::snapshot::Snapshot;

/// Up to `k` active nodes that were earlier than the middle, over all items whose adopters have an order.
pub(super) fn earliest(snapshot: &Snapshot, is_active: &[bool], k: usize) -> Vec<u32> {
    // By node: the sum of its leads, each from a half for the first to minus a half for the last, and their number.
    let mut leads = vec![(0.0, 0.0); is_active.len()];
    for item in snapshot.items() {
        let mut adopters = item.adopters.clone();
        adopters.sort_unstable_by_key(|&(_, time)| time);
        let mut before = 0;
        for together in adopters.chunk_by(|a, b| a.1 == b.1).filter(|together| together.len() < adopters.len()) {
            let lead = 0.5 - (before as f64 + together.len() as f64 / 2.0) / adopters.len() as f64;
            before += together.len();
            for &(node, _) in together {
                leads[node as usize].0 += lead;
                leads[node as usize].1 += 1.0;
            }
        }
    }
    // Two items of no lead are added, so that one lucky item does not beat a long record.
    let scores = (0..).zip(leads).map(|(node, (sum, items))| (node, sum / (items + 2.0)));
    let early = scores.filter(|&(node, lead)| is_active[node as usize] && lead > 0.0);
    top(early, k).into_iter().map(|(node, _)| node).collect()
}
