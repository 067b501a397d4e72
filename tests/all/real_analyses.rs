//! The analyses on public data, against known optima and the papers' figures.

use crate::real_data::on_data;

#[test]
#[cfg_attr(not(real_data), ignore = "set TIESTREAM_DATA")]
fn spanners_separate_as_many_pairs_as_known() {
    for (name, pagerank, ap_bicc, plain_greedy) in [
        ("ca-GrQc.txt.gz", 812_952, 1_726_940, 2_055_476),
        ("soc-Epinions1.txt.gz", 260_278_380, 324_883_063, 325_454_346),
        ("sx-mathoverflow.txt.gz", 37_785_586, 42_097_833, 43_466_629),
    ] {
        let pairs = |algorithm: &str| {
            on_data(&format!("analyze spanners -k 50 --algorithm {algorithm}"), name).records()[0]["separated_pairs"]
                .as_u64()
                .unwrap()
        };
        let found = ["pagerank", "ap-bicc", "greedy"].map(pairs);
        assert!(found[..2] == [pagerank, ap_bicc] && found[2] >= plain_greedy, "{name}: {found:?}");
    }
}

/// Radii, d, and for Wiki, Bitcoin and Cit the fewest members of the first radius in the paper's Table II.
const TABLE_II: [(&str, u64, [u64; 3]); 12] = [
    ("1,2", 0, [4812, 2715, 8327]),
    ("1,2", 50, [4702, 1020, 7898]),
    ("1,2", 100, [4645, 634, 7631]),
    ("1,2", 150, [4592, 472, 7468]),
    ("1,2", 200, [4542, 378, 7303]),
    ("1,2", 250, [4491, 307, 7151]),
    ("1,2", 300, [4441, 257, 7042]),
    ("1,2", 350, [4390, 207, 6907]),
    ("1,2", 400, [4340, 157, 6815]),
    ("2,4", 50, [4685, 109, 5243]),
    ("4,6", 50, [4686, 22, 4624]),
    ("5,10", 50, [4684, 17, 4574]),
];

/// `optima` are the sizes of the smallest teams for radii 1,2 and each d, from an integer programming solver.
fn check_brokers(name: &str, column: usize, optima: &[(u64, u64)]) {
    for (radii, budget, papers) in TABLE_II {
        let found = &on_data(&format!("analyze brokers --radii {radii} --budgets {budget}"), name).records()[0];
        let (first, size) =
            (found["teams"][0]["nodes"].as_array().unwrap().len() as u64, found["size"].as_u64().unwrap());
        assert!(first <= papers[column], "{name}, {radii}, {budget}: {first}");
        if let Some(&(_, optimum)) = optima.iter().find(|(d, _)| (*d, "1,2") == (budget, radii)) {
            assert!(
                100 * size <= 103 * optimum && found["lower_bound"].as_u64().unwrap() <= optimum,
                "{name}, {budget}: {size}"
            );
        }
    }
}

#[test]
#[cfg_attr(not(real_data), ignore = "set TIESTREAM_DATA")]
fn brokers_on_wiki_beat_the_paper_and_near_the_optimum() {
    check_brokers("wiki-Vote.txt.gz", 0, &[(0, 4784), (50, 4735), (100, 4735), (200, 4735), (400, 4735)]);
}

#[test]
#[cfg_attr(not(real_data), ignore = "set TIESTREAM_DATA")]
fn brokers_on_bitcoin_beat_the_paper_and_near_the_optimum() {
    check_brokers("soc-sign-bitcoinotc.csv.gz", 1, &[(0, 810), (50, 163), (100, 145), (200, 145), (400, 145)]);
}

#[test]
#[cfg_attr(not(real_data), ignore = "set TIESTREAM_DATA")]
fn brokers_on_citations_beat_the_paper_and_near_the_optimum() {
    check_brokers("cit-HepTh.txt.gz", 2, &[(0, 7198)]);
}

#[test]
#[cfg_attr(not(real_data), ignore = "set TIESTREAM_DATA")]
fn dp_is_best_on_the_tree_and_search_on_the_graph() {
    let run = |algorithm: &str| {
        on_data(
            &format!("analyze effectors --most-adopted 15 --algorithm {algorithm}"),
            "christianity-topics.derived.csv.gz",
        )
        .records()
    };
    let [search, dp, others @ ..] = ["search", "dp", "sort", "out-degree", "random"].map(run);
    assert_eq!(search.len(), 15);
    for rival in others.iter().chain([&dp]) {
        for item in 0..15 {
            let field = |records: &[serde_json::Value], name: &str| records[item][name].as_f64().unwrap();
            assert!(field(&dp, "tree_cost") <= field(rival, "tree_cost") + 1e-9, "{}", rival[item]);
            let error = field(&search, "cost_error").hypot(field(rival, "cost_error"));
            assert!(
                field(&search, "cost") <= field(rival, "cost") + 3.0 * error,
                "{} against {}",
                search[item],
                rival[item]
            );
        }
    }
}

#[test]
#[cfg_attr(not(real_data), ignore = "set TIESTREAM_DATA")]
fn every_top_item_and_every_school_day_has_effectors() {
    let items = on_data("analyze effectors --most-adopted 15", "christianity-topics.derived.csv.gz").records();
    let days = on_data("replay --window 1d --slide 1d --ties none --analyses effectors", "highschool2013.csv.gz");
    let days = days.of_type("effectors");
    assert_eq!((items.len(), days.len()), (15, 5));
    for record in items.iter().chain(&days) {
        assert!(
            record["algorithm"] == "timed" && record["sources"][0]["accounts_for"].as_f64() > Some(2.0),
            "{record}"
        );
    }
}

#[test]
#[cfg_attr(not(real_data), ignore = "set TIESTREAM_DATA")]
fn learned_chances_come_true_and_reduce_distances_no_less_than_cubic() {
    for (name, window, step) in
        [("CollegeMsg.txt.gz", 28, 7), ("email-Eu-core-temporal.txt.gz", 28, 7), ("sx-mathoverflow.txt.gz", 90, 30)]
    {
        let [learned, cubic] = ["learned", "cubic"].map(|kind| {
            let stream = format!("replay --window {window}d --slide {step}d --every {step}d --ties none");
            let replay = on_data(&format!("{stream} --analyses links --set links.probability={kind}"), name);
            let reports = replay.of_type("link_report");
            let later = &reports[reports.len() / 3..];
            ["expected", "accepted", "reduction"]
                .map(|field| later.iter().filter_map(|one| one[field].as_f64()).sum::<f64>())
        });
        let [expected, accepted, reduction] = learned;
        assert!(
            (0.8..=1.25).contains(&(expected / accepted)) && reduction >= cubic[2],
            "{name}: {learned:?} {cubic:?}"
        );
    }
}
