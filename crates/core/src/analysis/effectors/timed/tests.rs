use std::collections::BTreeMap;

use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use super::*;
use crate::analysis::effectors::{Algorithm, Effectors, Options, find};
use crate::analysis::testing::*;

/// An adopter's possible parents, or `None`, with their weights.
type Choices = Vec<(Option<usize>, f64)>;

/// Everyone's reach and chance of having no parent, and the weight of the heaviest assignment, from all assignments.
fn over_all_assignments(choices: &[Choices]) -> (Vec<[f64; 2]>, f64) {
    let mut sums = vec![[0.0; 2]; choices.len()];
    let (mut total, mut heaviest) = (0.0, 0.0f64);
    for mut number in 0..choices.iter().map(Vec::len).product() {
        let mut parents = Vec::new();
        let mut weight = 1.0;
        for options in choices {
            let (parent, factor) = options[number % options.len()];
            number /= options.len();
            parents.push(parent);
            weight *= factor;
        }
        total += weight;
        heaviest = heaviest.max(weight);
        for adopter in 0..choices.len() {
            let root = std::iter::successors(Some(adopter), |&at| parents[at]).last().unwrap();
            sums[root][0] += weight;
            sums[adopter][1] += weight * f64::from(parents[adopter].is_none());
        }
    }
    (sums.into_iter().map(|sums| sums.map(|sum| sum / total)).collect(), heaviest)
}

#[test]
fn shares_and_the_likeliest_cascade_equal_brute_force_over_all_parents() {
    for_seeds(200, |random| {
        let mut row = |_| (random.random_range(0..8), random.random_range(0..8), random.random_range(0..8));
        let contacts: Vec<Row> = (0..22).map(&mut row).collect();
        let adoptions: Vec<Row> = (0..20).map(row).map(|(node, item, at)| (node, item % 2, 2 * at)).collect();
        let snapshot = timed_snapshot(&contacts, &adoptions, 0..16);
        let explainer = Explainer::new(&snapshot, &[], None, &Stop::default()).unwrap();
        let (item, cascade) = &explainer.learned[0];
        let adopters = &cascade.adopters;

        // Who may have caused whom comes from the rows. Only the hazards come from the model.
        let name = |place: usize| snapshot.name(adopters[place].0).parse::<u32>().unwrap();
        let mut choices = Vec::new();
        for (child, &(_, time)) in adopters.iter().enumerate() {
            let period = cascade.periods.iter().find(|period| period.places.contains(&child));
            let mut options = vec![(None, period.map_or(1.0, |period| period.background))];
            for parent in (0..child).filter(|&parent| adopters[parent].1 < time) {
                let is_between = |row: &&Row| [(row.0, row.1), (row.1, row.0)].contains(&(name(parent), name(child)));
                let Some(met) = contacts.iter().filter(is_between).map(|row| Time::from_secs(row.2)).min() else {
                    continue;
                };
                if met <= time {
                    let route =
                        explainer.routes.from(adopters[parent].0).iter().find(|to| to.head == adopters[child].0);
                    let bin = model::bin_of((time - met.max(adopters[parent].1)).as_micros() as u64 + 1);
                    let cause = cascade::Cause { parent: 0, strength: 1.0, class: route.unwrap().class, bin };
                    options.push((Some(parent), explainer.model.hazard(&cause)));
                }
            }
            choices.push(options);
        }
        let (expected, heaviest) = over_all_assignments(&choices);

        let found = explainer.explain(*item, adopters, 8, None);
        let place_of = |node: u32| adopters.iter().position(|adopter| adopter.0 == node);
        assert!(!found.origins.is_empty());
        for origin in &found.origins {
            let [accounts_for, spontaneous] = expected[place_of(origin.node).unwrap()];
            assert_close(origin.accounts_for, accounts_for);
            assert_close(origin.spontaneous, spontaneous);
        }
        assert_eq!(found.unexplained, expected.iter().filter(|[_, alone]| *alone > 0.5).count());
        let weight_of = |(options, &(node, _)): (&Choices, &(u32, Time))| {
            options.iter().find(|option| option.0 == place_of(found.parents[node as usize].0)).unwrap().1
        };
        assert_close(choices.iter().zip(adopters).map(weight_of).product::<f64>() / heaviest, 1.0);
    });
}

const NODES: u32 = 2000;

fn scattered_contacts(random: &mut Pcg64Mcg) -> Vec<Row> {
    (0..3 * NODES).map(|at| (at % NODES, random.random_range(0..NODES), 0)).collect()
}

/// An outbreak of at least 15 nodes from `source`, with heavy-tailed delays.
fn outbreak(near: &[Vec<u32>], source: u32, start: i64, random: &mut Pcg64Mcg) -> BTreeMap<u32, i64> {
    loop {
        let mut times = BTreeMap::new();
        let mut waiting = std::collections::BTreeSet::from([(start, source)]);
        while let Some((time, node)) = waiting.pop_first() {
            if let std::collections::btree_map::Entry::Vacant(place) = times.entry(node) {
                place.insert(time);
                for &next in &near[node as usize] {
                    let delay = (30.0 / random.random_range(0.01..1.0f64)) as i64;
                    waiting.extend(random.random_bool(0.14).then_some((time + delay, next)));
                }
            }
        }
        if times.len() >= 15 {
            return times;
        }
    }
}

fn answers(contacts: &[Row], adoptions: &[Row], k: usize) -> Vec<Effectors> {
    let options = Options { k, most_adopted: 100, show_tree: true, ..Options::default() };
    find(&timed_snapshot(contacts, adoptions, 0..64_000), &options).unwrap()
}

#[test]
fn sources_are_found_among_earlier_noise() {
    for_seeds(2, |random| {
        let contacts = scattered_contacts(random);
        let mut near = vec![Vec::new(); NODES as usize];
        for &(a, b, _) in &contacts {
            near[a as usize].push(b);
            near[b as usize].push(a);
        }
        let mut adoptions = Vec::new();
        for item in 0..20 {
            adoptions.extend(outbreak(&near, item, 2000, random).into_iter().map(|(node, time)| (node, item, time)));
            adoptions.extend((0..10).map(|_| (random.random_range(20..NODES), item, random.random_range(1..5000))));
        }
        let found = answers(&contacts, &adoptions, 1);
        assert!(found.iter().filter(|one| one.item.as_ref() == one.effectors.first()).count() >= 18);
        assert!(found.iter().all(|one| one.better_than_nobody && one.unexplained.unwrap().abs_diff(11) <= 4));
    });
}

#[test]
fn adoptions_that_ignore_the_graph_are_no_better_explained_than_by_nobody() {
    for_seeds(3, |random| {
        let contacts = scattered_contacts(random);
        let adoption = |at: u32| (random.random_range(0..NODES), at % 10, random.random_range(1..5000));
        let found = answers(&contacts, &(0..1500).map(adoption).collect::<Vec<_>>(), 3);
        assert!(found.iter().filter(|one| one.better_than_nobody).count() <= 1);
        assert!(found.iter().all(|one| one.better_than_nobody == one.note.is_none() && !one.effectors.is_empty()));
    });
}

#[test]
fn a_few_random_adoptions_in_a_small_dense_graph_seldom_pass_for_a_spread() {
    let mut random = <Pcg64Mcg as rand::SeedableRng>::seed_from_u64(1);
    let mut passed = 0;
    for _ in 0..100 {
        let mut row = |first: u32, count: u32| {
            (random.random_range(0..12), first + random.random_range(0..count), random.random_range(0..60_000))
        };
        let contacts: Vec<Row> = (0..300).map(|_| row(0, 12)).collect();
        let adoptions: Vec<Row> = (0..36).map(|at| row(at % 3, 1)).collect();
        passed += answers(&contacts, &adoptions, 3).iter().filter(|one| one.better_than_nobody).count();
    }
    assert!(passed <= 6, "{passed} of 300");
}

fn tree_of(found: &Effectors) -> Vec<String> {
    found.tree.iter().flatten().map(|branch| format!("{}>{}", branch.parent, branch.node)).collect()
}

#[test]
fn a_contact_after_an_adoption_is_not_its_cause() {
    let adoptions = [(0, 0, 10), (1, 0, 20), (2, 0, 30)];
    for (met, tree, unexplained) in [(25, &["0>1", "1>2"][..], 1), (35, &["0>1"], 2)] {
        let others = (3..40).map(|node| (node, node + 1, 0));
        let found = &answers(&others.chain([(0, 1, 5), (1, 2, met)]).collect::<Vec<_>>(), &adoptions, 1)[0];
        assert_eq!(
            (tree_of(found), found.unexplained),
            (tree.iter().map(|arc| arc.to_string()).collect(), Some(unexplained))
        );
    }
}

#[test]
fn without_items_a_node_adopts_when_it_first_sends() {
    let relay = (0..30).map(|node| (node, node + 1, 100 + 10 * i64::from(node)));
    let found = &answers(&relay.collect::<Vec<_>>(), &[], 1)[0];
    let source = &found.sources.as_ref().unwrap()[0];
    assert_eq!((found.active, &*source.node, source.adopted_at), (30, "0", Time::from_secs(100)));
    assert_eq!((tree_of(found).len(), found.unexplained), (29, Some(1)));
}

#[test]
fn without_times_the_early_adopters_of_other_items_are_named_or_else_the_trees_optimum() {
    let contacts = [(0, 1, 0), (1, 2, 0), (2, 3, 0)];
    let adoptions = [(2, 0, 1), (1, 0, 2), (0, 0, 3), (2, 1, 1), (3, 1, 2)];
    let options = Options { k: 1, active: Some(["0", "1", "2"].map(String::from).into()), ..Options::default() };
    for (adoptions, algorithm, effector) in [(&adoptions[..], Algorithm::Early, "2"), (&[], Algorithm::Dp, "0")] {
        let found = find(&timed_snapshot(&contacts, adoptions, 0..64), &options).unwrap().remove(0);
        assert_eq!((found.algorithm, found.effectors), (algorithm, vec![effector.to_string()]));
    }
}

/// The figures of docs/effectors.md. `--nocapture` shows them.
#[test]
#[expect(clippy::disallowed_types, clippy::disallowed_methods, reason = "it reads real data")]
#[cfg_attr(not(real_data), ignore = "set TIESTREAM_DATA")]
fn the_model_predicts_the_adopters_of_items_that_it_has_not_seen() {
    let path = format!("{}/christianity-topics.derived.csv.gz", std::env::var("TIESTREAM_DATA").unwrap());
    let text = std::io::read_to_string(flate2::read::GzDecoder::new(std::fs::File::open(path).unwrap())).unwrap();
    let (mut contacts, mut adoptions) = (Vec::new(), Vec::new());
    for line in text.lines().skip(1) {
        let cells: Vec<&str> = line.split(',').collect();
        let row = |other: &str| (cells[1].parse().unwrap(), other.parse().unwrap(), cells[0].parse().unwrap());
        match cells[3].strip_prefix("topic") {
            Some(item) => adoptions.push(row(item)),
            None => contacts.push(row(cells[2])),
        }
    }
    let snapshot = timed_snapshot(&contacts, &adoptions, 0..64);
    let (held_out, known): (Vec<_>, Vec<_>) = snapshot.items().iter().enumerate().partition(|(at, _)| at % 4 == 0);
    let known: Vec<_> = known.into_iter().map(|(at, item)| (Some(at), &item.adopters[..])).collect();
    let explainer =
        Explainer::from_cascades(Routes::new(&snapshot, None), &known, usize::MAX, &Stop::default()).unwrap();
    let mut habit = vec![0.0; snapshot.name_count()];
    for &(node, _) in known.iter().flat_map(|(_, adopters)| *adopters) {
        habit[node as usize] += 1.0;
    }

    // For each adoption, the share of some rivals that score below the adopter. Ties count half.
    let mut shares = [(); 3].map(|()| Vec::new());
    for (_, item) in held_out {
        for &(node, now) in &item.adopters {
            let mut hazards = vec![0.0; snapshot.name_count()];
            let mut is_open = vec![true; snapshot.name_count()];
            for &(parent, time) in item.adopters.iter().filter(|adopter| adopter.1 < now) {
                is_open[parent as usize] = false;
                let bin = model::bin_of((now - time).as_micros() as u64 + 1);
                for route in explainer.routes.from(parent) {
                    let cause = cascade::Cause { parent, strength: 1.0, class: route.class, bin };
                    hazards[route.head as usize] += explainer.model.hazard(&cause);
                }
            }
            let node = node as usize;
            let open: Vec<usize> = (0..is_open.len()).filter(|&other| is_open[other] && other != node).collect();
            let alike: Vec<usize> = open.iter().copied().filter(|&other| habit[other] == habit[node]).collect();
            for (shares, (scores, rivals)) in
                shares.iter_mut().zip([(&hazards, &open), (&habit, &open), (&hazards, &alike)])
            {
                let below =
                    |&other: &usize| f64::from(scores[other] < scores[node]) + f64::from(scores[other] <= scores[node]);
                if is_open.contains(&false) && !rivals.is_empty() {
                    shares.push(rivals.iter().map(below).sum::<f64>() / (2 * rivals.len()) as f64);
                }
            }
        }
    }
    let [model, habit, among_alike] = shares.map(|shares| shares.iter().sum::<f64>() / shares.len() as f64);
    println!("the model {model:.3}, habit {habit:.3}, the model among those of equal habit {among_alike:.3}");
    assert!(model > 0.8 && among_alike > 0.53, "{model} {among_alike}");
}

#[test]
fn sources_change_only_on_new_evidence() {
    use crate::analysis::Share;
    use crate::analysis::effectors::{History, find_until};
    // A chain is in contact all along. An item passes down it from 0, and much later 20 starts another run.
    let contacts: Vec<Row> =
        (0..400).step_by(16).flat_map(|second| (0..30).map(move |node| (node, node + 1, second))).collect();
    let adopts = |first: u32, second: i64| (0..10).map(move |step| (first + step, 0, second + 3 * i64::from(step)));
    let adoptions: Vec<Row> = adopts(0, 70).chain(adopts(20, 220)).collect();
    let options = Options { k: 1, ..Options::default() };
    let mut history = History::default();
    let mut sources = |start: i64| {
        let window = start..start + 128;
        let adoptions: Vec<Row> = adoptions.iter().copied().filter(|row| window.contains(&row.2)).collect();
        let snapshot = timed_snapshot(&contacts, &adoptions, window);
        let warm =
            find_until(&snapshot, &options, Some(&mut history), Share::WHOLE, &Stop::default()).unwrap().remove(0);
        assert_eq!(warm.effectors.is_empty(), warm.note.is_some_and(|note| note.contains("have left the window")));
        [warm.effectors.concat(), find(&snapshot, &options).unwrap()[0].effectors.concat()]
    };
    assert_eq!([0, 32, 80, 128].map(&mut sources), [["0", "0"], ["0", "0"], ["", "4"], ["20", "20"]]);
}
