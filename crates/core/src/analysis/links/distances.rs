//! The distances from several nodes, by one search in which each is a bit (Then et al., VLDB 2014).
//!
//! The busiest nodes lie close together, so their searches reach most nodes at only a few different distances.

use crate::snapshot::Adjacency;

/// A mask has a bit for each source.
pub(super) const MAX_SOURCES: usize = 32;

#[derive(Clone, Copy, Default)]
struct Visit {
    known: u32,
    arriving: u32,
}

/// For each source, a row with its distance to each node, or `far` if there is no path.
pub(super) fn distances(graph: &Adjacency, sources: &[u32], far: u32) -> Vec<u32> {
    let nodes = graph.len();
    let mut rows = vec![far; sources.len() * nodes];
    let mut visits = vec![Visit::default(); nodes];
    let mut arrivals = vec![0; nodes + 1];
    let (mut frontier, mut masks) = (Vec::new(), Vec::new());
    for distance in 0.. {
        let mut count = 0;
        let mut arrive = |node: u32, mask: u32| {
            let visit = &mut visits[node as usize];
            let news = mask & !visit.known;
            arrivals[count] = node;
            count += usize::from((news != 0) & (visit.arriving == 0));
            visit.arriving |= news;
        };
        if distance == 0 {
            sources.iter().enumerate().for_each(|(bit, &source)| arrive(source, 1 << bit));
        }
        graph.for_arcs_from(&frontier, |place, node| arrive(node, masks[place]));
        if count == 0 {
            break;
        }
        frontier.clear();
        frontier.extend(&arrivals[..count]);
        masks.clear();
        for &node in &frontier {
            let visit = &mut visits[node as usize];
            let mut news = std::mem::take(&mut visit.arriving);
            visit.known |= news;
            masks.push(news);
            while news != 0 {
                rows[news.trailing_zeros() as usize * nodes + node as usize] = distance;
                news &= news - 1;
            }
        }
    }
    rows
}
