//! What a window hands on beside its changes, against lists of its events.

use std::collections::{BTreeMap, BTreeSet};

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::*;
use crate::model::event::Event;
use crate::model::weight::ONE;

/// A second, a sender, a receiver or an item, and an amount.
type Row = (i64, String, String, u64);

const LENGTH: i64 = 20;

/// A window with the vocabulary that an engine keeps beside it.
struct Named {
    window: Window,
    vocabulary: Vocabulary,
}

impl Named {
    fn new(shape: WindowShape, weighting: Weighting, decay_scale: Span) -> Named {
        Named { window: Window::new(shape, weighting, decay_scale), vocabulary: Vocabulary::default() }
    }

    fn queue_contact(&mut self, time: Time, src: &str, dst: &str, amount: u64) {
        self.window.queue(time, self.vocabulary.contact(time, src, dst, amount));
    }

    fn queue_adoption(&mut self, time: Time, node: &str, item: &str) {
        self.window.queue(time, self.vocabulary.adoption(time, node, item, false));
    }
}

impl std::ops::Deref for Named {
    type Target = Window;

    fn deref(&self) -> &Window {
        &self.window
    }
}

fn sliding(weighting: Weighting) -> Named {
    let shape = WindowShape::new(Some(Span::from_secs(LENGTH)), Some(Span::SECOND)).unwrap();
    Named::new(shape, weighting, Span::from_secs(5))
}

fn random_rows(seed: u64) -> Vec<Row> {
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    let row = |_| {
        let [src, step] = [0, 1].map(|least| random.random_range(least..6));
        (random.random_range(0..40), src.to_string(), ((src + step) % 6).to_string(), random.random_range(0..4))
    };
    (0..50).map(row).collect()
}

fn advance(Named { window, .. }: &mut Named, end: Time) -> Vec<Change> {
    let mut changes = Vec::new();
    window.advance(end, &mut changes, |_| {});
    window.release();
    changes
}

#[test]
fn a_capture_has_each_direction_and_the_latest_senders() {
    let weightings = [Weighting::Count, Weighting::Sum, Weighting::Unit, Weighting::Decay];
    for (seed, weighting) in (0..80).zip(weightings.into_iter().cycle()) {
        let (mut rows, end) = (random_rows(seed), (seed % 3 > 0).then_some(Time::from_secs(30)));
        let mut window = end.map_or(Named::new(WindowShape::ALL, weighting, Span::HOUR), |_| sliding(weighting));
        rows.iter().for_each(|(at, src, dst, units)| window.queue_contact(Time::from_secs(*at), src, dst, units * ONE));
        advance(&mut window, end.unwrap_or(Time::NEVER));
        rows.retain(|row| end.is_none() || (10..30).contains(&row.0));
        let capture = window.capture(window.names(&window.vocabulary, end), end, |_| true)();

        assert_eq!(capture.pairs.iter().flat_map(|pair| pair.contacts).sum::<u32>() as usize, rows.len());
        for (pair, side) in capture.pairs.iter().flat_map(|pair| [(pair, 0), (pair, 1)]) {
            let [src, dst] = [side, 1 - side].map(|side| &capture.names[pair.ends[side] as usize]);
            let sent: Vec<u64> = rows.iter().filter(|row| row.1 == *src && row.2 == *dst).map(|row| row.3).collect();
            let whole =
                window.graph().weight(window.graph().find(pair.ends[0], pair.ends[1]).unwrap()) as f64 / ONE as f64;
            let expected = match weighting {
                Weighting::Count => sent.len() as f64,
                Weighting::Sum => sent.iter().sum::<u64>() as f64,
                Weighting::Unit => sent.len().min(1) as f64,
                Weighting::Decay => whole * sent.len() as f64 / f64::from(pair.contacts[0] + pair.contacts[1]),
            };
            assert!(pair.contacts[side] as usize == sent.len() && (pair.weights[side] - expected).abs() < 1e-9);
        }

        let timeline = capture.timeline.as_ref().unwrap();
        for (pair, times) in capture.pairs.iter().zip(&timeline.pairs) {
            let [a, b] = pair.ends.map(|end| &capture.names[end as usize]);
            let sent = [(a, b), (b, a)].map(|(src, dst)| {
                let between = rows.iter().filter(|row| row.1 == *src && row.2 == *dst);
                between.map(|row| Time::from_secs(row.0)).collect::<Vec<_>>()
            });
            assert_eq!(times.first, sent.clone().map(|all| all.into_iter().min().unwrap_or(Time::NEVER)));
            assert_eq!(times.slices, sent.concat().iter().fold(0, |bits, &time| bits | 1 << timeline.slice_of(time)));
        }

        let mut logged = Vec::new();
        capture.log.as_ref().unwrap().for_each(capture.pairs.iter(), |time, pair, side| {
            let [src, dst] = [side, 1 - side].map(|side| capture.names[pair.ends[side] as usize].as_str());
            logged.push((time, src, dst));
        });
        let mut given: Vec<_> = rows.iter().map(|row| (Time::from_secs(row.0), &*row.1, &*row.2)).collect();
        [&mut logged, &mut given].into_iter().for_each(|contacts| contacts.sort());
        assert_eq!(logged, given);

        let seconds = || rows.iter().map(|row| row.0);
        let (first, last) = end.map_or((seconds().min().unwrap(), seconds().max().unwrap()), |_| (10, 30));
        let recent = rows.iter().filter(|row| 10 * (last - row.0) <= last - first).map(|row| row.1.as_str());
        let flagged = capture.names.iter().zip(&capture.is_recent_sender).filter(|(_, is_recent)| **is_recent);
        assert_eq!(flagged.map(|(name, _)| name.as_str()).collect::<BTreeSet<_>>(), recent.collect(), "seed {seed}");
    }
}

#[test]
fn adoptions_wait_enter_and_leave_as_contacts_do() {
    for seed in 0..20 {
        let (rows, mut window) = (random_rows(seed), sliding(Weighting::Sum));
        let mut later = Vec::new();
        for (second, node, other, units) in &rows {
            let time = Time::from_secs(*second);
            let event = if *units == 0 {
                window.queue_adoption(time, node, other);
                Event::adoption(node, other, time)
            } else {
                window.queue_contact(time, node, other, units * ONE);
                Event::contact(node, other, time).with_weight(*units as f64)
            };
            later.extend((*second >= 30).then(|| format!("{event:?}")));
        }
        advance(&mut window, Time::from_secs(30));
        let mut waiting: Vec<_> =
            window.vocabulary.events(window.waiting()).map(|event| format!("{event:?}")).collect();
        [&mut waiting, &mut later].into_iter().for_each(|events| events.sort());
        assert_eq!((window.waiting_count(), &waiting), (later.len(), &later));

        let capture = window.capture(
            window.names(&window.vocabulary, Some(Time::from_secs(30))),
            Some(Time::from_secs(30)),
            |_| false,
        )();
        let mut counts = BTreeMap::<_, i32>::new();
        for &(item, node, time) in &capture.adoptions {
            *counts.entry((time, &*capture.names[node as usize], &*capture.items[item as usize])).or_default() += 1;
        }
        for (second, node, item, _) in rows.iter().filter(|row| row.3 == 0 && (10..30).contains(&row.0)) {
            *counts.entry((Time::from_secs(*second), node, item)).or_default() -= 1;
        }
        assert!(counts.values().all(|&count| count == 0) && capture.pairs.is_empty());
        assert_eq!(window.adoption_count(), capture.adoptions.len());
    }
}

#[test]
fn an_edge_that_comes_and_goes_within_a_tick_is_never_seen() {
    let mut window = sliding(Weighting::Count);
    window.queue_contact(Time::from_secs(0), "a", "b", ONE);
    advance(&mut window, Time::from_secs(1));
    window.queue_contact(Time::from_secs(2), "c", "d", ONE);
    window.queue_contact(Time::from_secs(49), "e", "f", ONE);
    let changes = advance(&mut window, Time::from_secs(50));
    let seen: Vec<_> = changes.iter().map(|change| (change.kind, change.weight)).collect();
    assert_eq!(seen, [(ChangeKind::Added, ONE), (ChangeKind::Removed, 0)]);
    advance(&mut window, Time::from_secs(99));
    assert!(window.is_drained());
}

#[test]
fn only_a_large_table_that_is_mostly_vacant_is_sparse() {
    let is_sparse = |gone: usize, contacts: usize, adoptions: usize| {
        let mut window = sliding(Weighting::Count);
        for node in 0..gone + contacts {
            window.queue_contact(Time::from_secs(if node < gone { 0 } else { 9 }), "hub", &node.to_string(), ONE);
        }
        (0..adoptions).for_each(|_| window.queue_adoption(Time::from_secs(9), "hub", "item"));
        [10, 25].into_iter().for_each(|second| _ = advance(&mut window, Time::from_secs(second)));
        window.is_sparse()
    };
    assert_eq!([is_sparse(16_383, 1, 0), is_sparse(16_384, 1, 0)], [false, true]);
    assert_eq!([is_sparse(22_000, 2000, 1000), is_sparse(22_001, 2000, 1000)], [false, true]);
}

#[test]
fn an_image_that_contradicts_itself_is_refused() {
    let opens = |damage: fn(&mut WindowImage)| {
        let mut window = sliding(Weighting::Count);
        [("a", "b", 0), ("b", "c", 0), ("c", "a", 5)]
            .into_iter()
            .for_each(|(src, dst, second)| window.queue_contact(Time::from_secs(second), src, dst, ONE));
        advance(&mut window, Time::from_secs(1));
        let mut image = WindowImage { nodes: window.vocabulary.nodes.all(None), ..window.image()() };
        damage(&mut image);
        Vocabulary::take_from(&mut image).and_then(|_| sliding(Weighting::Count).window.restore(&image)).is_some()
    };
    let damages: [fn(&mut WindowImage); 10] = [
        |image| image.edges[1][0] = 3,
        |image| image.contacts[0].1 = 2,
        |image| image.nodes[1] = "a".into(),
        |image| image.edges[1] = image.edges[0],
        |image| image.edges[1] = [0, 0],
        |image| image.vacant.push(0),
        |image| image.contacts[0].2 = 2,
        |image| image.contacts[0].0 = Time::NEVER,
        |image| image.waiting[0].2 = image.waiting[0].1,
        |image| image.waiting[0].3 = Some(ADOPTION),
    ];
    assert_eq!((opens(|_| {}), damages.map(opens)), (true, [false; 10]));
}
