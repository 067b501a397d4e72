use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::series::Side as Which;
use super::tail::NegativeBinomial;
use super::*;
use crate::support::stop::Stop;

const WEEK: Span = Span::from_secs(7 * 86_400);
const OPTIONS: Options =
    Options { k: 10, false_alarms: 0.01, max_nodes: 1000, max_ties: 10_000, connectors: 3, min_group: 1 };

type Contacts = Vec<[usize; 2]>;

fn snapshot(contacts: &Contacts) -> Snapshot {
    let names: Vec<_> = contacts.iter().map(|ends| ends.map(|end| end.to_string())).collect();
    Snapshot::from_edges(names.iter().map(|[a, b]| (a.as_str(), b.as_str())))
}

/// Ten circles of six, in which each sends each other about `each` contacts.
fn circles(each: usize, random: &mut Pcg64Mcg) -> Contacts {
    let pairs = (0..60).flat_map(|a| (a - a % 6..a - a % 6 + 6).map(move |b| [a, b])).filter(|[a, b]| a != b);
    pairs.flat_map(|ends| std::iter::repeat_n(ends, 10 * each)).filter(|_| random.random_bool(0.1)).collect()
}

/// The changes of 30 weeks, each with its week, and the last baseline. `change` may alter each week's contacts.
fn follow(seed: u64, options: Options, change: impl Fn(usize, &mut Contacts)) -> (Vec<(usize, Change)>, Baseline) {
    let (mut random, mut baseline, mut found) = (Pcg64Mcg::seed_from_u64(seed), Baseline::default(), Vec::new());
    for week in 0..30 {
        let mut contacts = circles(4, &mut random);
        change(week, &mut contacts);
        let (snapshot, start) = (snapshot(&contacts), Time::from_micros(week as i64 * WEEK.as_micros()));
        let (next, changes) = baseline.after(&Round::of(&snapshot, None, false, start, WEEK), options);
        // A checkpoint may come after any round.
        baseline = serde_json::from_str(&serde_json::to_string(&next).unwrap()).unwrap();
        assert!(baseline == next);
        found.extend(changes.into_iter().map(|change| (week, change)));
    }
    (found, baseline)
}

fn told(found: &[(usize, Change)]) -> Vec<(ChangeKind, String)> {
    found.iter().map(|(_, change)| (change.kind, change.nodes.join(" "))).collect()
}

#[test]
fn the_tails_are_just_above_the_sums_of_their_terms() {
    for (mean, dispersion) in
        [0.2, 3.0, 40.0, 500.0].into_iter().flat_map(|mean| [0.03, 0.4, 1.0, 3.0].map(|it| (mean, it)))
    {
        let (size, share): (f64, f64) = (1.0 / dispersion, mean / (mean + 1.0 / dispersion));
        let mut terms = vec![(1.0 - share).powf(size)];
        for count in 0..100_000 {
            terms.push(terms[count] * share * (count as f64 + size) / (count as f64 + 1.0));
        }
        let counts = NegativeBinomial { mean, dispersion };
        for count in [0, 1, 2, 5, 20, 100, 400, 2000, 9000] {
            let exact = [terms[..=count].iter().sum::<f64>(), terms[count..].iter().sum()];
            for (exact, given) in
                exact.into_iter().zip([counts.ln_at_most(count as f64), counts.ln_at_least(count as f64)])
            {
                let excess = given - exact.ln();
                assert!(exact < 1e-200 || excess > -1e-6, "{counts:?} at {count}: {excess}");
                assert!(!(1e-200..1e-3).contains(&exact) || excess < 0.5, "{counts:?} at {count}: {excess}");
            }
        }
    }
}

#[test]
fn a_series_expects_its_faded_share_of_the_traffic() {
    let (mut random, sort) = (Pcg64Mcg::seed_from_u64(1), Baseline::default().sorts()[SENT]);
    for _ in 0..50 {
        let (mut traffic, mut series, mut past) = (Traffic::default(), series::Series::default(), Vec::new());
        for round in 0..20 {
            let (all, own) = (random.random_range(900.0..1100.0), random.random_range(40..60) as f32);
            let pace = traffic.add(all, round, WEEK.as_secs_f64());
            series.observe(own, pace.exposure, &pace, sort);
            past.push((own, all, pace.keep));
        }
        let faded = |value: fn(&(f32, f32, f32)) -> f32| -> f32 {
            (0..20).map(|at| value(&past[at]) * past[at + 1..].iter().map(|round| round.2).product::<f32>()).sum()
        };
        for (round, all) in [(20, 1000.0), (21, 500.0)] {
            let pace = traffic.add(all, round, WEEK.as_secs_f64());
            series.observe(0.0, pace.exposure, &pace, sort);
        }
        let evidence = series.evidence(Which::Below, sort).unwrap();
        let expected = 1500.0 * (faded(|round| round.0) + 0.5) / faded(|round| round.1);
        assert!((evidence.expected / f64::from(expected) - 1.0).abs() < 1e-4);
        assert_eq!((evidence.since, evidence.observed), (20, 0.0));
    }
}

#[test]
fn pruning_keeps_the_largest_as_a_sort_would() {
    let mut random = Pcg64Mcg::seed_from_u64(1);
    for _ in 0..500 {
        let mut all: Vec<(usize, f32)> = (0..30).map(|at| (at, random.random_range(0..8) as f32 / 8.0)).collect();
        let (most, mut expected) = (random.random_range(0..35), all.clone());
        expected.retain(|subject| subject.1 >= 0.25);
        expected.sort_by(|one, other| other.1.total_cmp(&one.1));
        expected.truncate(most);
        expected.sort_by_key(|subject| subject.0);
        prune(&mut all, most, |subject| subject.1);
        assert_eq!(all, expected);
    }
}

#[test]
fn a_lasting_change_is_told_once_and_without_what_follows_from_it() {
    type Plant = fn(usize, &mut Contacts);
    let plants: [(ChangeKind, &str, Plant); 6] = [
        (ChangeKind::TieGrew, "20 7", |_, all| all.extend([[7, 20], [20, 7]].repeat(20))),
        (ChangeKind::WentSilent, "7", |_, all| all.retain(|ends| !ends.contains(&7))),
        (ChangeKind::Surged, "7", |_, all| all.extend([6, 8, 9, 10, 11].map(|other| [7, other]).repeat(40))),
        (ChangeKind::NewContacts, "7", |week, all| all.extend((0..25).map(|other| [7, 100 * week + other]))),
        (ChangeKind::TieFaded, "7 8", |_, all| all.retain(|ends| ends != &[7, 8] && ends != &[8, 7])),
        (ChangeKind::TieGrew, "7 8", |_, all| all.extend([[7, 8], [8, 7]].repeat(100))),
    ];
    for (seed, (kind, nodes, plant)) in (0..3).flat_map(|seed| plants.map(|plant| (seed, plant))) {
        let (found, _) = follow(seed, OPTIONS, |week, all| {
            if week >= 12 {
                plant(week, all)
            }
        });
        assert_eq!(told(&found), [(kind, nodes.into())], "seed {seed}");
        assert!(found[0].0 < 16 && found[0].1.since == 12 * WEEK.as_micros(), "{found:?}");
    }
}

#[test]
fn a_holiday_a_rush_and_a_gap_are_no_findings_and_a_flood_is_one() {
    let rhythm = |week: usize, all: &mut Contacts| match week {
        // 7 goes on as ever.
        10..13 => all.retain(|&[a, b]| a == 7 || (a + b + week).is_multiple_of(19)),
        16 => *all = all.iter().flat_map(|&ends| std::iter::repeat_n(ends, if ends[0] == 7 { 1 } else { 3 })).collect(),
        20..24 => all.clear(),
        _ => {}
    };
    assert_eq!(told(&follow(1, OPTIONS, rhythm).0), []);
    let busy_month = |week, all: &mut Contacts| {
        all.extend([6, 8, 9, 10, 11].map(|b| [7, b]).repeat(if (12..16).contains(&week) { 80 } else { 0 }))
    };
    assert_eq!(told(&follow(1, OPTIONS, busy_month).0), [(ChangeKind::Surged, "7".into())]);
    let flood = |week, all: &mut Contacts| {
        all.extend((6..12).filter(|&b| week == 15 && b != 7).flat_map(|b| vec![[7, b]; 5000]))
    };
    assert_eq!(told(&follow(1, OPTIONS, flood).0), [(ChangeKind::Surged, "7".into())]);
}

#[test]
fn nothing_is_told_at_first_and_what_finds_no_room_waits() {
    let early = |week, all: &mut Contacts| all.extend(vec![[7, 8]; if week == 3 { 500 } else { 0 }]);
    assert_eq!(told(&follow(1, OPTIONS, early).0), []);
    // A sender of three weeks was never regular.
    let passing = |week, all: &mut Contacts| {
        all.extend((101..111).flat_map(|other| vec![[100, other]; if (10..13).contains(&week) { 5 } else { 0 }]))
    };
    assert_eq!(told(&follow(1, OPTIONS, passing).0), []);
    let leave = |week, all: &mut Contacts| all.retain(|ends| week < 12 || ![0, 6, 12].contains(&ends[0]));
    let (found, _) = follow(1, Options { k: 1, ..OPTIONS }, leave);
    let mut nodes: Vec<_> = found.iter().map(|(_, change)| change.nodes.concat()).collect();
    nodes.sort();
    assert_eq!(nodes, ["0", "12", "6"]);
    assert!(found.windows(2).all(|pair| pair[0].0 < pair[1].0));
}

#[test]
fn the_memory_is_bounded_and_the_regular_subjects_stay() {
    let crowd = |week: usize, all: &mut Contacts| {
        all.extend((0..300).map(|at| [1000 * (week + 1) + at, 1000 * (week + 1) + at + 1]));
        all.retain(|ends| week < 20 || ends[0] != 7);
    };
    let (found, last) = follow(1, Options { max_nodes: 100, max_ties: 200, ..OPTIONS }, crowd);
    assert_eq!((last.nodes.len(), last.ties.len()), (100, 200));
    assert_eq!(told(&found), [(ChangeKind::WentSilent, "7".into())]);
}

#[test]
fn bursty_counts_give_no_more_false_alarms_than_the_setting_says() {
    // Each pair's count in a week is a Poisson's whose mean varies by half.
    let bursty = |week: usize, all: &mut Contacts| {
        let mut random = Pcg64Mcg::seed_from_u64(week as u64);
        let chances: Vec<f64> = (0..3600).map(|_| random.random_range(0.1..1.0)).collect();
        *all = circles(12, &mut random);
        all.retain(|&[a, b]| random.random_bool(chances[60 * a + b] * chances[61 * a]));
    };
    let counts = [0.5, 3.0, 100.0].map(|false_alarms| {
        let count = follow(1, Options { false_alarms, ..OPTIONS }, bursty).0.len();
        assert!(count as f64 <= 24.0 * false_alarms, "{count} at {false_alarms}");
        count
    });
    assert!(counts[0] <= counts[1] && counts[0] < counts[2], "{counts:?}");
}

/// Sixty people, of whom any two meet every tenth week. A meeting is 1 to 120 contacts, and mostly short.
fn meetings(seed: u64) -> Contacts {
    let (mut random, mut all) = (Pcg64Mcg::seed_from_u64(seed), Vec::new());
    for ends in (0..60).flat_map(|a| (0..a).map(move |b| [a, b])) {
        let length = if random.random_bool(0.1) { 120f64.powf(random.random()) as usize } else { 0 };
        all.extend(std::iter::repeat_n(ends, length));
    }
    all
}

#[test]
fn a_long_meeting_is_no_change_but_one_in_every_round_is() {
    let weekly = |seed: u64| move |week: usize, all: &mut Contacts| *all = meetings(100 * seed + week as u64);
    let alarms: usize =
        (0..4).map(|seed| follow(seed, Options { false_alarms: 0.5, ..OPTIONS }, weekly(seed)).0.len()).sum();
    assert!(alarms as f64 <= 4.0 * 24.0 * 0.5, "{alarms}");
    let (found, _) = follow(1, OPTIONS, |week, all| {
        weekly(1)(week, all);
        all.extend(vec![[20, 7]; if week >= 20 { 600 } else { 0 }]);
    });
    // The sender has more of a past than the tie, and is sure first.
    assert_eq!(told(&found), [(ChangeKind::Surged, "20".into())]);
}

#[test]
fn the_bursts_of_others_hide_no_change_of_a_steady_tie() {
    let (found, _) = follow(1, OPTIONS, |week, all| {
        all.extend(meetings(week as u64).into_iter().filter(|ends| ends[1] >= 12));
        all.extend([[7, 8], [8, 7]].repeat(if week >= 20 { 100 } else { 0 }));
    });
    assert!(told(&found).contains(&(ChangeKind::TieGrew, "7 8".into())), "{found:?}");
}

#[test]
fn a_comparison_counts_as_a_plain_loop_does() {
    let mut random = Pcg64Mcg::seed_from_u64(1);
    for nodes in [6, 30, 300] {
        let mut draw =
            || (0..600).map(|_| [0; 2].map(|_| random.random_range(0..nodes))).filter(|[a, b]| a != b).collect();
        let (before, mut after): (Contacts, Contacts) = (draw(), draw());
        after.retain(|ends| !ends.contains(&0) && ends != &[1, 2] && ends != &[2, 1]);
        let snapshots = [&before, &after].map(snapshot);
        let old = Partition::find(&snapshots[0], 2, 1, 1, &Stop::default()).unwrap();
        let new = old.follow(&snapshots[1], 1, 1000, &Stop::default()).unwrap();
        let sides = [(0, &old), (1, &new)].map(|(at, communities)| Side {
            snapshot: &snapshots[at],
            communities,
            spanners: &[],
        });
        let count = |ids: &[usize]| {
            [&before, &after].map(|all| all.iter().filter(|ends| ids.iter().all(|id| ends.contains(id))).count() as u64)
        };

        let mut expected = BTreeMap::new();
        let present: Vec<usize> = (0..nodes).filter(|&node| !count(&[node]).contains(&0)).collect();
        let ties = before.iter().chain(&after).map(|&[a, b]| vec![a.min(b), a.max(b)]);
        for ids in
            (0..nodes).map(|node| vec![node]).chain(ties.filter(|ends| ends.iter().all(|end| present.contains(end))))
        {
            let kind = match (ids.len(), count(&ids)) {
                (1, [0, (1..)]) => DifferenceKind::Came,
                (1, [(1..), 0]) => DifferenceKind::Left,
                (2, [0, (3..)]) => DifferenceKind::TieFormed,
                (2, [(3..), 0]) => DifferenceKind::TieFaded,
                _ => continue,
            };
            expected.insert(ids, kind);
        }
        let mut found = BTreeMap::new();
        for difference in compare(sides, None, 1).into_iter().filter(|it| it.sizes.is_empty()) {
            let mut ids: Vec<usize> = difference.nodes.iter().map(|node| node.parse().unwrap()).collect();
            ids.sort_unstable();
            assert_eq!(difference.counts, count(&ids));
            found.extend(difference.counts.contains(&0).then_some((ids, difference.kind)));
        }
        assert!(!found.is_empty());
        assert_eq!(found, expected);
    }
}

#[test]
fn the_ties_between_two_communities_share_the_size_of_the_smaller() {
    let mut random = Pcg64Mcg::seed_from_u64(1);
    for ties in [10, 30, 150] {
        let graph = snapshot(&(0..ties).map(|_| [0; 2].map(|_| random.random_range(0..18))).collect());
        let labels: Vec<u32> = (0..graph.node_count()).map(|_| random.random_range(0..3)).collect();
        let (label, lists) = (|node: u32| labels[node as usize], graph.undirected());
        let size = |node| labels.iter().filter(|&&other| other == label(node)).count();
        let share = |a: u32, b: u32| {
            let between =
                lists.arcs().filter(|&(tail, head)| (label(tail), label(head)) == (label(a), label(b))).count();
            if label(a) == label(b) { 0.0 } else { size(a).min(size(b)) as f64 / between as f64 }
        };
        let found = BTreeMap::from_iter(joiners::scores(&graph, &labels, 3));
        for node in lists.nodes() {
            let expected: f64 = lists.of(node).iter().map(|&other| share(node, other)).sum();
            assert!((found.get(graph.name(node)).unwrap_or(&0.0) - expected).abs() < 1e-9);
        }
    }
}
