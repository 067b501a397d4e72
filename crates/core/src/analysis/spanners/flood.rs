//! Many breadth-first searches at once, one to a bit.

use crate::snapshot::Adjacency;

const WORDS: usize = 4;
/// Searches in one flood.
pub(super) const LANES: usize = 64 * WORDS;

type Mask = [u64; WORDS];
const EMPTY: Mask = [0; WORDS];

fn lanes(mask: Mask) -> impl Iterator<Item = usize> {
    let bits = |word: u64| {
        std::iter::successors(Some(word), |word| Some(word & word.wrapping_sub(1))).take_while(|&word| word != 0)
    };
    (0..WORDS).flat_map(move |at| bits(mask[at]).map(move |word| 64 * at + word.trailing_zeros() as usize))
}

/// Reusable memory. A level costs the arcs of its frontier, however large the graph.
pub(super) struct Flood {
    /// For each node: the searches that have reached it, and those that arrive in this level.
    masks: Vec<[Mask; 2]>,
    frontier: Vec<(u32, Mask)>,
    arrivals: Vec<u32>,
    touched: Vec<u32>,
}

impl Flood {
    pub fn new(nodes: usize) -> Flood {
        Flood { masks: vec![[EMPTY; 2]; nodes], frontier: Vec::new(), arrivals: Vec::new(), touched: Vec::new() }
    }

    /// Searches from each source. For every search and distance, `level(lane, distance, nodes)` hears how many nodes
    /// are that far, and says whether the search is to go on.
    pub fn run(&mut self, graph: &Adjacency, sources: &[u32], mut level: impl FnMut(usize, u64, u64) -> bool) {
        let mut live = EMPTY;
        for (lane, &source) in sources.iter().enumerate() {
            let mut mask = EMPTY;
            mask[lane / 64] = 1 << (lane % 64);
            live[lane / 64] |= mask[lane / 64];
            self.masks[source as usize][0] = mask;
            self.frontier.push((source, mask));
            self.touched.push(source);
        }
        for distance in 1.. {
            self.spread(graph, live);
            // Counters with one bit of each in a mask, so that adding a mask adds to all of them.
            let mut counters = [EMPTY; 32];
            for &(_, mask) in &self.frontier {
                let mut carry = mask;
                for counter in &mut counters {
                    (*counter, carry) = (
                        std::array::from_fn(|at| counter[at] ^ carry[at]),
                        std::array::from_fn(|at| counter[at] & carry[at]),
                    );
                    if carry == EMPTY {
                        break;
                    }
                }
            }
            let bits = (usize::BITS - self.frontier.len().leading_zeros()) as usize;
            for lane in lanes(live) {
                let count = (0..bits).map(|bit| (counters[bit][lane / 64] >> (lane % 64) & 1) << bit).sum();
                if count == 0 || !level(lane, distance, count) {
                    live[lane / 64] &= !(1 << (lane % 64));
                }
            }
            if live == EMPTY {
                break;
            }
        }
        self.frontier.clear();
        for node in self.touched.drain(..) {
            self.masks[node as usize][0] = EMPTY;
        }
    }

    fn spread(&mut self, graph: &Adjacency, live: Mask) {
        for (node, mask) in self.frontier.drain(..) {
            let mask: Mask = std::array::from_fn(|at| mask[at] & live[at]);
            for &neighbour in if mask == EMPTY { &[] } else { graph.of(node) } {
                let arriving = &mut self.masks[neighbour as usize][1];
                if *arriving == EMPTY {
                    self.arrivals.push(neighbour);
                }
                *arriving = std::array::from_fn(|at| arriving[at] | mask[at]);
            }
        }
        for node in self.arrivals.drain(..) {
            let [seen, arriving] = self.masks[node as usize];
            let new: Mask = std::array::from_fn(|at| arriving[at] & !seen[at]);
            self.masks[node as usize] = [std::array::from_fn(|at| seen[at] | new[at]), EMPTY];
            self.touched.extend((seen == EMPTY).then_some(node));
            self.frontier.extend((new != EMPTY).then_some((node, new)));
        }
    }
}
