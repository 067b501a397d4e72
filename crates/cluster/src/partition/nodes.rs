//! A part's nodes, and going through many of them.
//!
//! A node is three misses of the cache away: the index, the node, and its lists. So a visit asks for each of those some
//! nodes ahead, and the misses overlap with the work.

use std::hash::BuildHasher;

use hashbrown::DefaultHashBuilder;

use super::node::{Lists, Node};
use tiestream_core::Index;

/// Nodes lie in chunks of this many, so that growth copies none.
const CHUNK: usize = 256;
/// How many nodes lie between one step of prefetching and the next.
const STEP: usize = 5;
/// A visit remembers this many nodes that it has prefetched. It is more than three steps.
const AHEAD: usize = 16;

/// Each node has a *place*, which it keeps until it is removed. Places decide nothing that reaches the output.
#[derive(Default)]
pub(super) struct Nodes {
    chunks: Vec<Box<[Node; CHUNK]>>,
    vacant: Vec<u32>,
    index: Index,
    hasher: DefaultHashBuilder,
}

#[inline(always)]
fn at(chunks: &[Box<[Node; CHUNK]>], place: u32) -> &Node {
    &chunks[place as usize / CHUNK][place as usize % CHUNK]
}

impl Nodes {
    #[inline(always)]
    fn at_mut(&mut self, place: u32) -> &mut Node {
        &mut self.chunks[place as usize / CHUNK][place as usize % CHUNK]
    }

    #[inline(always)]
    fn place_of(&self, id: u64) -> Option<u32> {
        self.index.find(self.hasher.hash_one(id), |place| at(&self.chunks, place).id == id)
    }

    pub fn get(&self, id: u64) -> Option<&Node> {
        self.place_of(id).map(|place| at(&self.chunks, place))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Node> {
        self.chunks.iter().flat_map(|chunk| chunk.iter()).filter(|node| !node.is_vacant())
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Node> {
        self.chunks.iter_mut().flat_map(|chunk| chunk.iter_mut()).filter(|node| !node.is_vacant())
    }

    /// The node with this id, which `make` makes if there is none.
    #[inline]
    pub fn get_or_insert(&mut self, id: u64, make: impl FnOnce() -> Node) -> &mut Node {
        let place = self.place_of(id).unwrap_or_else(|| self.insert(make()));
        self.at_mut(place)
    }

    fn insert(&mut self, node: Node) -> u32 {
        let place = self.vacant.pop().unwrap_or_else(|| {
            let first = (self.chunks.len() * CHUNK) as u32;
            self.chunks.push(Box::new(std::array::from_fn(|_| Node::vacant())));
            self.vacant.extend((first + 1..first + CHUNK as u32).rev());
            first
        });
        if let Some(&later) = self.vacant.get(self.vacant.len().wrapping_sub(STEP)) {
            at(&self.chunks, later).prefetch();
        }
        let hash = self.hasher.hash_one(node.id);
        *self.at_mut(place) = node;
        self.index.insert(hash, place, |other| self.hasher.hash_one(at(&self.chunks, other).id));
        place
    }

    /// Removes those of these nodes that are `unwanted`.
    pub fn remove(&mut self, ids: &[u64], unwanted: impl Fn(&Node) -> bool) {
        for (next, &id) in ids.iter().enumerate() {
            self.prefetch_ahead(&ids[next..], |&id| id);
            if let Some(place) = self.place_of(id).filter(|&place| unwanted(at(&self.chunks, place))) {
                self.index.remove(self.hasher.hash_one(id), place);
                *self.at_mut(place) = Node::vacant();
                self.vacant.push(place);
            }
        }
        // It gives back the memory of a burst.
        if self.vacant.len() > 7 * self.index.len() + 4 * CHUNK {
            for chunk in std::mem::take(self).chunks {
                (chunk as Box<[Node]>)
                    .into_iter()
                    .filter(|node| !node.is_vacant())
                    .for_each(|node| _ = self.insert(node));
            }
        }
    }

    /// For a loop that is about to look up the first of these items, and then the others.
    #[inline(always)]
    pub fn prefetch_ahead<T>(&self, items: &[T], id: impl Fn(&T) -> u64) {
        if let Some(far) = items.get(2 * STEP) {
            self.index.prefetch(self.hasher.hash_one(id(far)));
            self.prefetch_guess(id(&items[STEP]));
        }
    }

    /// Returns the place that this node most likely has, and starts to load that.
    #[inline(always)]
    fn prefetch_guess(&self, id: u64) -> u32 {
        let place = self.index.guess(self.hasher.hash_one(id));
        if let Some(chunk) = self.chunks.get(place as usize / CHUNK) {
            chunk[place as usize % CHUNK].prefetch();
        }
        place
    }

    /// Gives `take` each run of items that have one id, with that id's node.
    #[inline]
    pub fn visit<T>(
        &mut self,
        lists: Lists,
        items: &[T],
        id: impl Fn(&T) -> u64,
        mut take: impl FnMut(&mut Node, &[T]),
    ) {
        if self.chunks.is_empty() {
            return;
        }
        let runs: Vec<&[T]> = items.chunk_by(|one, next| id(one) == id(next)).collect();
        let mut guesses = [0; AHEAD];
        for lead in 0..runs.len() + 3 * STEP {
            let behind = |steps: usize| Some(lead.wrapping_sub(steps * STEP)).filter(|&run| run < runs.len());
            if let Some(run) = behind(0) {
                self.index.prefetch(self.hasher.hash_one(id(&runs[run][0])));
            }
            if let Some(run) = behind(1) {
                guesses[run % AHEAD] = self.prefetch_guess(id(&runs[run][0]));
            }
            if let Some(run) = behind(2) {
                at(&self.chunks, guesses[run % AHEAD]).prefetch_lists(lists);
            }
            if let Some(run) = behind(3) {
                let (id, guess) = (id(&runs[run][0]), guesses[run % AHEAD]);
                let is_right = |&place: &u32| at(&self.chunks, place).id == id && !at(&self.chunks, place).is_vacant();
                if let Some(place) = Some(guess).filter(is_right).or_else(|| self.place_of(id)) {
                    take(self.at_mut(place), runs[run]);
                }
            }
        }
    }
}
