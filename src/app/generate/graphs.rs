//! The random graphs of the brokers paper and the spanners paper. Each arc is one event.

use compact_str::format_compact;
use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use super::Draw;

/// What is `None` takes the paper's value.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Shape {
    pub nodes: Option<u64>,
    pub arcs: Option<u64>,
    pub chance: Option<f64>,
    pub reach: Option<u64>,
    pub decay: Option<f64>,
    pub clique_size: Option<u64>,
}

/// A cycle, and then nodes that each point to `arcs` older ones, chosen by one plus the arcs that enter them.
pub(super) fn barabasi_albert(shape: Shape, mut random: Pcg64Mcg) -> impl Iterator<Item = Draw> {
    let nodes = shape.nodes.unwrap_or(1000);
    let arcs = shape.arcs.unwrap_or(2);
    let founders = (arcs + 1).min(nodes);
    let mut tickets: Vec<u64> = (0..founders).chain(0..founders).collect();
    let attach = move |node: u64| {
        let mut heads: Vec<u64> = (0..arcs).map(|_| tickets[random.random_range(0..tickets.len())]).collect();
        heads.sort_unstable();
        heads.dedup();
        tickets.extend(heads.iter().chain([&node]));
        heads.into_iter().map(move |head| Draw::between(node, head))
    };
    (0..founders).map(move |node| Draw::between(node, (node + 1) % founders)).chain((founders..nodes).flat_map(attach))
}

/// Each ordered pair is an arc by `chance`. It skips from one arc to the next, so it costs only the arcs.
pub(super) fn erdos_renyi(shape: Shape, mut random: Pcg64Mcg) -> impl Iterator<Item = Draw> {
    let nodes = shape.nodes.unwrap_or(1000);
    let log_miss = (-shape.chance.unwrap_or(0.07)).ln_1p();
    let mut next = 0u64;
    std::iter::from_fn(move || {
        let pair = next.saturating_add(((1.0 - random.random::<f64>()).ln() / log_miss) as u64);
        next = pair.saturating_add(1);
        let tail = pair / (nodes - 1);
        let other = pair % (nodes - 1);
        (tail < nodes).then(|| Draw::between(tail, other + u64::from(other >= tail)))
    })
}

/// Kleinberg's square grid: arcs to all within `reach` steps, and `arcs` more to a node d steps away by d^-`decay`.
pub(super) fn small_world(shape: Shape, mut random: Pcg64Mcg) -> impl Iterator<Item = Draw> {
    let side = shape.nodes.unwrap_or(1024).isqrt().max(2) as i64;
    let reach = (shape.reach.unwrap_or(1) as i64).min(2 * side);
    let arcs = shape.arcs.unwrap_or(1) as usize;
    // There are 4d places at distance d, counting those off the grid, which are drawn again.
    let weights = (1..=2 * side - 2).map(|distance| (distance as f64).powf(1.0 - shape.decay.unwrap_or(2.0)));
    let sums: Vec<f64> = weights.scan(0.0, |sum, weight| Some(*sum + weight).inspect(|next| *sum = *next)).collect();
    let place = move |node: i64, distance: i64, turn: i64| {
        let along = turn % distance;
        let across = distance - turn % distance;
        let (dx, dy) =
            [(along, across), (across, -along), (-along, -across), (-across, along)][(turn / distance) as usize];
        let x = node % side + dx;
        let y = node / side + dy;
        ((0..side).contains(&x) && (0..side).contains(&y)).then_some(y * side + x)
    };
    (0..side * side).flat_map(move |node| {
        let far = std::iter::repeat_with(|| {
            let drawn = random.random::<f64>() * sums[sums.len() - 1];
            let distance = 1 + sums.partition_point(|&sum| sum < drawn) as i64;
            place(node, distance, random.random_range(0..4 * distance))
        });
        let near =
            (1..=reach).flat_map(move |distance| (0..4 * distance).filter_map(move |turn| place(node, distance, turn)));
        let heads = near.chain(far.flatten().take(arcs).collect::<Vec<_>>());
        heads.map(move |head| Draw::between(node as u64, head as u64))
    })
}

/// Cliques of random sizes. Each has `arcs` edges to other cliques, and they all pass through its planted spanner.
pub(super) fn cliques(shape: Shape, mut random: Pcg64Mcg) -> impl Iterator<Item = Draw> {
    let mut left = shape.nodes.unwrap_or(2048);
    let mean = shape.clique_size.unwrap_or(128);
    let mut sizes = Vec::new();
    while left > 0 {
        let size = random.random_range(1..2 * mean).min(left);
        left -= size;
        sizes.push(size);
    }
    let member = |clique: usize, seat: u64| format_compact!("c{clique}-{seat}");
    let edge = |src, dst| Draw { src, dst: Some(dst), weight: None, item: None };
    (0..sizes.len()).flat_map(move |clique| {
        let mut bridges = Vec::new();
        for _ in 0..if sizes.len() > 1 { shape.arcs.unwrap_or(4) } else { 0 } {
            let other = (clique + random.random_range(1..sizes.len())) % sizes.len();
            let [from, to] = [clique, other].map(|end| member(end, random.random_range(0..sizes[end])));
            bridges.extend([
                edge(from, format_compact!("spanner-{clique}")),
                edge(format_compact!("spanner-{clique}"), to),
            ]);
        }
        let inside =
            (0..sizes[clique]).flat_map(move |a| (0..a).map(move |b| edge(member(clique, a), member(clique, b))));
        inside.chain(bridges)
    })
}
