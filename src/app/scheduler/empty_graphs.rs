//! The memories of graphs whose windows are empty. A graph may be so every night, or may never come back.

use crate::app::analyses::{Kind, Memories, Suite};

/// So many such graphs are remembered: of those that have had only a few rounds, and of the others.
const MOST_KEPT: [usize; 2] = [16, 1000];
const FEW_ROUNDS: u64 = 3;

/// Of an empty graph, only the memory of an analysis that needs every round stays. The longest gone go first.
pub(super) fn forget_empty_graphs(
    memories: &mut Memories,
    exists: impl Fn(&str) -> bool,
    scheduled: impl Iterator<Item = Kind>,
    suite: &Suite,
) {
    let lasting: Vec<Kind> = scheduled.filter(|&kind| suite.get(kind).needs_every_round()).collect();
    let mut empty = [Vec::new(), Vec::new()];
    for (graph, by_analysis) in memories.iter_mut().filter(|(graph, _)| !exists(graph)) {
        by_analysis.retain(|name, _| lasting.iter().any(|kind| kind.name == name));
        let so_far = |&kind: &Kind| Some(suite.get(kind).rounds_so_far(by_analysis.get(kind.name)?));
        if let Some((rounds, end)) = lasting.iter().filter_map(so_far).max() {
            empty[usize::from(rounds > FEW_ROUNDS)].push((end, graph.clone()));
        }
    }
    for (mut graphs, most) in empty.into_iter().zip(MOST_KEPT) {
        graphs.sort_unstable();
        graphs.iter().rev().skip(most).for_each(|(_, graph)| _ = memories.remove(graph));
    }
    memories.retain(|graph, by_analysis| exists(graph) || !by_analysis.is_empty());
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::app::analyses::CHANGES;
    use tiestream_core::Time;

    #[test]
    fn the_latest_empty_graphs_are_remembered_and_passing_ones_push_out_no_lasting_one() {
        let graph = |at: i64, rounds: u64| {
            let memory = serde_json::json!({"changes": {"rounds": rounds, "end": Time::from_secs(at)}, "links": {}});
            (format!("{at:04}"), serde_json::from_str(&memory.to_string()).unwrap())
        };
        let mut memories: Memories = (0..2000).map(|at| graph(at, if at < 1100 { 9 } else { 1 })).collect();
        let suite = Suite::new(&Default::default(), &[]).unwrap();
        forget_empty_graphs(&mut memories, |graph| graph == "0000", [&CHANGES].into_iter(), &suite);
        let expected: Vec<_> = (0..1).chain(100..1100).chain(1984..2000).map(|at| format!("{at:04}")).collect();
        assert_eq!(memories.keys().cloned().collect::<Vec<_>>(), expected);
        assert_eq!([memories["0000"].len(), memories["0100"].len()], [2, 1]);

        forget_empty_graphs(&mut memories, |_| false, [].into_iter(), &suite);
        assert!(memories.is_empty());
    }
}
