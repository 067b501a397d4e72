//! Graphs with far more triangles than edges.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::cluster::cluster_of;
use crate::oracle::{Contact, check_records, lines};
use crate::support::{Scratch, on_file};

const START: i64 = 1_700_000_000;
const SHAPES: [&str; 4] = ["clique", "overlapping cliques", "near-clique", "core with followers"];

/// The pairs of a shape whose largest clique, or near-clique, has so many `members`.
fn pairs(shape: &str, members: usize, random: &mut Pcg64Mcg) -> Vec<(usize, usize)> {
    let clique = |first: usize| (first..first + members).flat_map(move |a| (first..a).map(move |b| (a, b)));
    match shape {
        "clique" => clique(0).collect(),
        "overlapping cliques" => clique(0).chain(clique(members / 2)).collect(),
        "near-clique" => clique(0).filter(|_| !random.random_ratio(1, members as u32)).collect(),
        _ => clique(0).chain((0..20 * members).map(|at| (members + at / 4, random.random_range(0..members)))).collect(),
    }
}

/// Some of the pairs meet at each of so many `ticks`, 200 seconds apart. A lone tie comes before and after.
fn meetings(pairs: &[(usize, usize)], ticks: &[f64], random: &mut Pcg64Mcg) -> Vec<Contact> {
    let contact =
        |(a, b), tick| Contact { src: format!("p{a}"), dst: format!("p{b}"), time: START + 200 * tick, weight: 1.0 };
    let mut contacts = vec![contact((9998, 9999), 0)];
    for (tick, &share) in (1..).zip(ticks) {
        contacts.extend(pairs.iter().filter(|_| random.random_bool(share)).map(|&pair| contact(pair, tick)));
    }
    contacts.extend([3, 4, 5, 6].map(|later| contact((9998, 9999), ticks.len() as i64 + later)));
    contacts
}

/// Sweeps, indexes and a cluster, each with its slide.
fn ways() -> [(String, i64); 3] {
    [(String::new(), 200), (String::new(), 2), (format!("{} --workers 2", cluster_of(1)), 200)]
}

#[test]
fn every_tick_of_a_dense_shape_agrees_with_the_oracle() {
    for (seed, shape) in (0..8).zip(SHAPES.iter().cycle()) {
        let random = &mut Pcg64Mcg::seed_from_u64(seed);
        let ticks = if seed < 4 { [1.0, 0.5, 0.0, 0.98, 0.1] } else { [0.7, 0.95, 1.0, 0.02, 0.6] };
        let contacts = meetings(&pairs(shape, random.random_range(36..50), random), &ticks, random);
        for (flags, slide) in ways() {
            let outcome = on_file(&format!("replay --window 400s --slide {slide}s --verify {flags}"), lines(&contacts));
            check_records(&outcome.records(), &contacts, 400, slide);
            if seed == 0 {
                assert_eq!(outcome.fields("window", "weak_weight")[1], "0", "all of a clique is strong");
            }
        }
    }
}

#[test]
fn a_cluster_gives_a_dense_shape_the_same_labels_on_any_number_of_workers() {
    let random = &mut Pcg64Mcg::seed_from_u64(0);
    let text = lines(&meetings(&pairs("near-clique", 60, random), &[1.0, 0.7, 0.3], random));
    let replay =
        |workers| on_file(&format!("replay --window 400s --slide 200s {} --workers {workers}", cluster_of(1)), &text);
    assert!(replay(1).ok().out == replay(3).ok().out);
}

#[test]
fn a_meeting_takes_memory_by_its_edges_and_not_by_its_triangles() {
    for ((flags, slide), members) in ways().into_iter().zip([500, 500, 250]) {
        let random = &mut Pcg64Mcg::seed_from_u64(0);
        // Half of the clique's edges outlast the others, so that many are lost among strong ones.
        let contacts = meetings(&pairs("clique", members, random), &[1.0, 0.5], random);
        let scratch = Scratch::new();
        let mut daemon =
            scratch.start(&format!("run --window 400s --slide {slide}s --lateness 0s --ties none {flags}"));
        daemon.send(lines(&contacts));
        daemon.until("the meeting to be over", |daemon| daemon.out().contains("\"edges\":0"));
        let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.id())).unwrap();
        let kilobytes: u64 = status.split("VmHWM:").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap();
        assert!(kilobytes < 240_000, "{kilobytes} kB with --slide {slide}s {flags}");
    }
}
