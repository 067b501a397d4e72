//! Traffic like a company's mail. A week of it has about 20 ties a person, and many triangles.

use rand::{Rng, RngExt};

use super::Draw;

const PEOPLE: u64 = 20_000;
/// It shares no factor with `PEOPLE`, so its multiples scatter the busiest people over all teams.
const STRIDE: u64 = 7_919;

pub(super) fn draw(random: &mut impl Rng) -> Draw {
    let rank = (PEOPLE as f64 * random.random::<f64>().powf(1.5)) as u64;
    let src = rank * STRIDE % PEOPLE;
    // The sender's circle, team, department or company. Each is a run of numbers within the next.
    let size = match random.random_range(0..100) {
        0..45 => 4,
        45..80 => 12,
        80..95 => 120,
        _ => PEOPLE,
    };
    let dst = (src - src % size + random.random_range(0..size)) % PEOPLE;
    Draw::between(src, if dst == src { src ^ 1 } else { dst })
}
