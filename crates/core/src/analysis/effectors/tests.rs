use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use super::*;
use crate::analysis::testing::*;
use crate::snapshot::NOBODY;

type Arcs = Vec<(u32, u32, f64)>;

/// The cost, summed over every way that the arcs can work or fail.
fn exact_cost(arcs: &Arcs, is_active: &[bool], effectors: &[u32]) -> f64 {
    let in_world = |world: u32| {
        let works = |arc: usize| world >> arc & 1 == 1;
        let mut reached: Vec<bool> = (0..is_active.len() as u32).map(|node| effectors.contains(&node)).collect();
        for (arc, &(tail, head, _)) in arcs.iter().enumerate().cycle().take(arcs.len() * arcs.len()) {
            reached[head as usize] |= works(arc) && reached[tail as usize];
        }
        let chance: f64 = arcs
            .iter()
            .enumerate()
            .map(|(arc, &(.., chance))| if works(arc) { chance } else { 1.0 - chance })
            .product();
        chance * reached.iter().zip(is_active).filter(|(reached, active)| reached != active).count() as f64
    };
    (0..1 << arcs.len()).map(in_world).sum()
}

fn subsets(is_active: &[bool], k: usize) -> impl Iterator<Item = Vec<u32>> + '_ {
    let sets = (0..1u32 << is_active.len())
        .map(|set| (0..is_active.len() as u32).filter(|node| set >> node & 1 == 1).collect::<Vec<_>>());
    sets.filter(move |set| set.len() <= k && set.iter().all(|&node| is_active[node as usize]))
}

fn chance(random: &mut Pcg64Mcg) -> f64 {
    f64::from(random.random_range(1..=8)) / 8.0
}

fn random_network(random: &mut Pcg64Mcg, nodes: u32) -> (Arcs, Vec<bool>) {
    let mut arcs: Arcs = (0..9)
        .map(|_| (random.random_range(0..nodes), random.random_range(0..nodes), chance(random)))
        .filter(|(a, b, _)| a != b)
        .collect();
    arcs.sort_by_key(|&(tail, head, _)| (tail, head));
    arcs.dedup_by_key(|&mut (tail, head, _)| (tail, head));
    (arcs, (0..nodes).map(|_| random.random_bool(0.6)).collect())
}

fn on_forest(arcs: &Arcs, is_active: &[bool], algorithm: Algorithm, k: usize) -> (Vec<u32>, f64) {
    let network = Network::from_arcs(is_active.len(), arcs.clone());
    let forest = Forest::new(&network.as_forest().unwrap(), is_active);
    let mut chosen =
        choose(&network, &forest, is_active, &Options { algorithm, k, ..Options::default() }, &Stop::default())
            .unwrap();
    chosen.sort_unstable();
    let cost = forest.cost(&chosen);
    (chosen, cost)
}

#[test]
fn the_program_equals_brute_force_and_its_cost_is_the_cascades() {
    for_seeds(200, |random| {
        let arcs = (1..8u32).map(|node| (node - random.random_range(0..=node.min(4)), node, chance(random)));
        let arcs: Arcs = arcs.filter(|(parent, node, _)| parent != node).collect();
        let (is_active, k): (Vec<bool>, _) =
            ((0..8).map(|_| random.random_bool(0.6)).collect(), random.random_range(1..5));
        let (chosen, cost) = on_forest(&arcs, &is_active, Algorithm::Dp, k);
        assert!(chosen.len() <= k && chosen.iter().all(|&node| is_active[node as usize]));
        assert_close(cost, exact_cost(&arcs, &is_active, &chosen));
        assert_close(
            cost,
            subsets(&is_active, k).map(|set| exact_cost(&arcs, &is_active, &set)).fold(f64::MAX, f64::min),
        );
    });
}

#[test]
fn the_papers_figure_1_costs_one_and_epsilon() {
    // x is 0, and y0, y1 and y2 are 1 to 3. The rest are inactive, and x would activate them.
    let (epsilon, others) = (0.125, 4..14);
    let arcs: Arcs = others.clone().map(|node| (0, node, 1.0 - epsilon)).chain([(1, 3, 1.0 - epsilon)]).collect();
    let is_active: Vec<bool> = (0..14).map(|node| !others.contains(&node)).collect();
    assert_eq!(on_forest(&arcs, &is_active, Algorithm::Dp, 2), (vec![1, 2], 1.0 + epsilon));
    let network = Network::from_arcs(14, arcs);
    assert_eq!(Forest::new(&network.as_forest().unwrap(), &is_active).cost(&[0, 2]), (1.0 - epsilon) * 10.0 + 2.0);
}

#[test]
fn the_papers_figures_2_and_3_fool_the_heuristics() {
    // The root is 0, the chain is 1 to 9, and the ten leaves are barely influenced.
    let arcs: Arcs = (1..10).map(|node| (node - 1, node, 1.0)).chain((10..20).map(|leaf| (0, leaf, 0.125))).collect();
    assert_eq!(on_forest(&arcs, &[true; 20], Algorithm::Sort, 10), ((0..10).collect(), 8.75));
    assert_eq!(on_forest(&arcs, &[true; 20], Algorithm::Dp, 10).1, 0.875);

    // Each of 0 to 2 leads to one of the active 3 to 5, and to ten inactive nodes.
    let arcs: Arcs = (3..36).map(|node| (node % 3, node, 1.0)).collect();
    let is_active: Vec<bool> = (0..36).map(|node| node < 6).collect();
    assert_eq!(on_forest(&arcs, &is_active, Algorithm::OutDegree, 3), (vec![0, 1, 2], 30.0));
    assert_eq!(on_forest(&arcs, &is_active, Algorithm::Dp, 3), (vec![3, 4, 5], 3.0));
}

#[test]
fn sampled_costs_agree_with_exact_ones_and_search_nears_the_optimum() {
    for_seeds(60, |random| {
        let ((arcs, is_active), stop) = (random_network(random, 6), Stop::default());
        let network = Network::from_arcs(6, arcs.clone());
        let forest = Forest::new(&steiner::extract(&network, &is_active), &is_active);
        let options = Options { algorithm: Algorithm::Search, k: 2, ..Options::default() };
        let chosen = choose(&network, &forest, &is_active, &options, &stop).unwrap();
        let ((cost, error), exact) = (
            worlds::estimate(&network, &is_active, &chosen, (7, 32), &stop).unwrap(),
            exact_cost(&arcs, &is_active, &chosen),
        );
        assert!((cost - exact).abs() <= 5.0 * error + 1e-9, "{cost} ± {error} is not {exact}");
        assert!(
            exact
                <= 0.35
                    + subsets(&is_active, 2).map(|set| exact_cost(&arcs, &is_active, &set)).fold(f64::MAX, f64::min)
        );
    });
}

#[test]
fn the_arborescence_equals_brute_force() {
    for_seeds(200, |random| {
        let (arcs, _) = random_network(random, 5);
        let rate = |chances: Vec<f64>| (chances.len(), chances.iter().product::<f64>());
        let forests = (0..1u32 << arcs.len()).map(|set| {
            arcs.iter().enumerate().filter(|(arc, _)| set >> arc & 1 == 1).map(|(_, &arc)| arc).collect::<Arcs>()
        });
        let forests = forests.filter(|arcs| Network::from_arcs(5, arcs.clone()).as_forest().is_some());
        let best = forests
            .map(|arcs| rate(arcs.iter().map(|&(.., chance)| chance).collect()))
            .max_by(|a, b| a.partial_cmp(b).unwrap())
            .unwrap();
        let parents = arborescence::extract(&Network::from_arcs(5, arcs.clone()));
        let tree: Arcs = (0..)
            .zip(parents)
            .filter(|(_, (parent, _))| *parent != NOBODY)
            .map(|(node, (parent, chance))| (parent, node, chance))
            .collect();
        assert!(tree.iter().all(|arc| arcs.contains(arc)) && Network::from_arcs(5, tree.clone()).as_forest().is_some());
        let found = rate(tree.iter().map(|&(.., chance)| chance).collect());
        assert_eq!(found.0, best.0);
        assert_close(found.1, best.1);
    });
}

#[test]
fn the_steiner_tree_has_the_fewest_roots_and_the_most_probable_paths() {
    for_seeds(200, |random| {
        let (arcs, is_active) = random_network(random, 7);
        let forest = Forest::new(&steiner::extract(&Network::from_arcs(7, arcs.clone()), &is_active), &is_active);
        let best_from = |roots: &[u32]| {
            let mut best: Vec<f64> = (0..7).map(|node| f64::from(roots.contains(&node))).collect();
            arcs.iter().cycle().take(7 * arcs.len()).for_each(|&(tail, head, chance)| {
                best[head as usize] = best[head as usize].max(chance * best[tail as usize])
            });
            best
        };
        let roots: Vec<u32> = forest.children.of(0).iter().map(|&place| forest.nodes[place as usize]).collect();
        let spans = |roots: &Vec<u32>| {
            best_from(roots).iter().zip(&is_active).all(|(&chance, &active)| chance > 0.0 || !active)
        };
        assert_eq!(Some(roots.len()), subsets(&is_active, 7).filter(spans).map(|set| set.len()).min());
        let mut along = vec![1.0; forest.nodes.len()];
        for place in forest.places().filter(|&place| forest.parents[place] != 0) {
            along[place] = along[forest.parents[place] as usize] * forest.chances[place];
            assert!((along[place] / best_from(&roots)[forest.nodes[place] as usize] - 1.0).abs() < 1e-4);
            assert!(forest.is_active[place] || forest.children.degree(place as u32) > 0);
        }
    });
}

#[test]
fn a_very_deep_chain_is_explained_by_its_head() {
    let chain = snapshot((0..60_000).map(|node| (node, node + 1)));
    for algorithm in [Algorithm::Dp, Algorithm::Search] {
        let found = &find(&chain, &Options { algorithm, k: 3, ..Options::default() }).unwrap()[0];
        assert_eq!((&found.effectors[..], found.cost), (&["0".to_owned()][..], 1.0));
    }
}
