//! Traffic like that of a question-and-answer site.

use std::collections::VecDeque;

use rand::{Rng, RngExt};

use super::Draw;

const REGULARS: u64 = 200_000;
/// How many contacts back a reply may reach.
const MEMORY: usize = 2_000;

#[derive(Default)]
pub(super) struct Forum {
    drawn: u64,
    recent: VecDeque<(u64, u64)>,
}

fn exponential(random: &mut impl Rng, mean: f64) -> u64 {
    (-mean * (1.0 - random.random::<f64>()).ln()) as u64
}

impl Forum {
    pub fn draw(&mut self, random: &mut impl Rng) -> Draw {
        self.drawn += 1;
        let earlier = self.recent.get(exponential(random, 300.0) as usize).copied();
        let (src, dst) = match earlier.filter(|_| random.random_bool(0.5)) {
            Some((asker, answerer)) if random.random_bool(0.85) => (answerer, asker),
            Some((middle, one)) => {
                let other = self.recent.iter().find(|(src, dst)| *src == middle && *dst != one);
                (one, other.map_or(middle, |(_, other)| *other))
            }
            None => {
                let regular = (REGULARS as f64).powf(random.random::<f64>().sqrt()) as u64;
                (regular, REGULARS + 1 + self.drawn / 25 + exponential(random, 30_000.0))
            }
        };
        self.recent.truncate(MEMORY);
        self.recent.push_front((src, dst));
        Draw::between(src, dst)
    }
}
