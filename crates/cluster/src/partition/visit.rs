//! Going through many nodes. Each is three cache misses away, so a block of them is fetched together.

use hashbrown::HashMap;

use super::node::Node;
use tiestream_core::prefetch_item;

pub(super) type Nodes = HashMap<u64, Box<Node>>;

pub(super) const BLOCK: usize = 32;

/// Brings up to `BLOCK` nodes into the cache, with the starts of their lists.
#[inline]
pub(super) fn prefetch_nodes(nodes: &Nodes, ids: impl Iterator<Item = u64>) {
    let mut found = [None::<&Node>; BLOCK];
    for (place, id) in found.iter_mut().zip(ids) {
        *place = nodes.get(&id).map(|node| &**node);
        if let Some(node) = *place {
            // Its fields lie on three lines, in an order that is the compiler's.
            prefetch_item(&node.halves);
            prefetch_item(&node.prices);
            prefetch_item(&node.clique);
            prefetch_item(&node.strong);
            prefetch_item(&node.id);
        }
    }
    for node in found.into_iter().flatten() {
        node.halves.iter().step_by(2).take(6).for_each(prefetch_item);
        node.prices.first().into_iter().for_each(prefetch_item);
        node.watchers.first().into_iter().for_each(prefetch_item);
    }
}

/// Gives `take` each run of items that have one id, with that id's node.
#[inline]
pub(super) fn visit<T>(nodes: &mut Nodes, items: &[T], id: impl Fn(&T) -> u64, mut take: impl FnMut(&mut Node, &[T])) {
    let mut runs = items.chunk_by(|one, next| id(one) == id(next)).peekable();
    let mut block = Vec::with_capacity(BLOCK);
    while runs.peek().is_some() {
        block.extend(runs.by_ref().take(BLOCK));
        prefetch_nodes(nodes, block.iter().map(|run| id(&run[0])));
        for run in block.drain(..) {
            if let Some(node) = nodes.get_mut(&id(&run[0])) {
                take(node, run);
            }
        }
    }
}
