use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use super::features::FEATURES;
use super::*;
use crate::analysis::links::{History, Links, Probability, Report, find};
use crate::analysis::testing::*;

const STEP: i64 = 1000;
const WINDOW: i64 = 4 * STEP;

/// Two kinds of example, whose best chances are simply their shares.
#[test]
fn the_regression_finds_the_counted_shares_in_one_batch_or_many_and_at_any_exposure() {
    let kinds = [0, 32].map(|score| {
        let mut features = [0; FEATURES];
        features[..2].copy_from_slice(&[16, score]);
        features
    });
    let batch = |size: usize| {
        let examples = kinds.into_iter().zip([50, 4]);
        let of_kind = |(features, one_in)| (0..size).map(move |at| Outcome { features, has_formed: at % one_in == 0 });
        examples.flat_map(of_kind).collect::<Vec<_>>()
    };
    for (batches, exposure) in [(1, 1.0), (20, 1.0), (20, 0.25)] {
        let mut regression = Regression::default();
        for _ in 0..batches {
            regression.update(&batch(20_000 / batches), exposure);
        }
        for (features, share) in kinds.iter().zip([0.02, 0.25]) {
            let chance = chance_of(regression.rate(features) * exposure);
            assert!((chance / share - 1.0).abs() < 0.02, "{chance} for {share}");
        }
    }
}

/// 600 nodes of uneven activity in groups of 30. Most contacts stay in a group.
fn stream(steps: i64, random: &mut Pcg64Mcg) -> Vec<Row> {
    let mut contact = |second| {
        let [src, dst] = [(); 2].map(|()| (600.0 * random.random::<f64>().powi(2)) as u32);
        (src, if random.random_bool(0.8) { dst / 20 * 20 + src % 20 } else { dst }, second)
    };
    (0..steps * STEP).map(&mut contact).collect()
}

fn run(contacts: &[Row], step: i64, options: &Options, history: &mut History) -> (Option<Report>, Vec<Links>) {
    let snapshot = timed_snapshot(contacts, &[], step * STEP - WINDOW..step * STEP);
    (history.review(&snapshot), find(&snapshot, options, history).unwrap())
}

#[test]
fn chances_come_true_and_the_record_says_so() {
    for_seeds(2, |random| {
        let contacts = stream(16, random);
        for directed in [false, true] {
            let options = Options { directed, ..Options::default() };
            let mut history = History::default();
            let runs: Vec<_> = (4..=16).map(|step| run(&contacts, step, &options, &mut history)).collect();
            let reports = || runs[3..].iter().map(|(report, _)| report.as_ref().unwrap());
            let ratio =
                reports().map(|one| one.expected).sum::<f64>() / reports().map(|one| one.accepted as f64).sum::<f64>();
            assert!((0.85..1.15).contains(&ratio), "{ratio}");
            let last = &runs[12].1[0];
            assert_eq!((last.calibrated, last.horizon_seconds), (true, Some(STEP as f64)));
        }
    });
}

#[test]
fn a_first_run_learns_from_its_own_window() {
    for_seeds(2, |random| {
        let contacts = stream(5, random);
        let options = Options { horizon: Some(Span::from_secs(STEP)), ..Options::default() };
        let mut history = History::default();
        run(&contacts, 4, &options, &mut history);
        let report = run(&contacts, 5, &options, &mut history).0.unwrap();
        assert!((0.6..1.6).contains(&(report.expected / report.accepted as f64)), "{report:?}");
    });
}

#[test]
fn too_few_links_or_chances_from_a_score_are_not_called_calibrated() {
    let few = timed_snapshot(&[(0, 1, 0), (1, 2, 20), (2, 3, 40), (3, 4, 60)], &[], 0..64);
    let untimed = snapshot([(0, 1), (1, 2)]);
    for (snapshot, probability, has_horizon) in
        [(&few, Probability::Learned, true), (&few, Probability::Cubic, false), (&untimed, Probability::Learned, false)]
    {
        let found = find(snapshot, &Options { probability, ..Options::default() }, &mut History::default()).unwrap();
        assert!(found.iter().all(|one| !one.calibrated && one.horizon_seconds.is_some() == has_horizon));
    }
}

#[test]
fn a_stranger_who_is_active_is_a_candidate() {
    let apart = timed_snapshot(&[(0, 1, 10), (2, 3, 60)], &[], 0..64);
    let found = find(&apart, &Options::default(), &mut History::default()).unwrap();
    assert!(found.iter().all(|one| one.links.len() == 2 && one.links[0].score.is_none()));
}

#[test]
fn the_past_is_the_window_without_its_later_contacts() {
    for_seeds(6, |random| {
        let contacts = stream(1, random);
        let options = Options { directed: random.random_bool(0.5), ..Options::default() };
        let describe = |contacts: &[Row]| {
            let snapshot = timed_snapshot(contacts, &[], 0..1024);
            let past = Past::new(&snapshot, snapshot.timeline().unwrap(), 40, &options);
            let name = |node: u32| snapshot.name(node).to_string();
            let arcs = past.forward().arcs().map(|ends| (name(ends.0), name(ends.1), past.nodes[ends.0 as usize]));
            arcs.collect::<std::collections::BTreeSet<_>>()
        };
        assert_eq!(describe(&contacts), describe(&contacts[..640]));
    });
}

#[test]
fn a_history_that_was_stored_goes_on_alike() {
    for_seeds(1, |random| {
        let contacts = stream(7, random);
        let options = Options::default();
        let (mut kept, mut stored) = (History::default(), History::default());
        for step in 4..=7 {
            assert_eq!(run(&contacts, step, &options, &mut kept), run(&contacts, step, &options, &mut stored));
            stored = serde_json::from_str(&serde_json::to_string(&stored).unwrap()).unwrap();
        }
    });
}
