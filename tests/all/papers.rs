//! The papers' baselines, measures and generated graphs, from outside.

use std::collections::{BTreeMap, BTreeSet};

use crate::real_data::{OPTIMA, on_data};
use crate::support::{Scratch, on_file};

/// The heavy edge is in three wedges with the light ones, of which two close a triangle.
const KITE: &str = "src,dst\nA,B\nA,B\nA,B\nA,B\nA,B\nB,C\nB,D\nB,E\nC,D\nC,D\n";

#[test]
fn the_unweighted_baselines_go_by_degree_and_are_measured_by_contacts() {
    let run = |flags: &str| on_file(&format!("analyze ties --ties strong {flags}"), KITE);
    assert_eq!(run("--algorithm high-degree").fields("tie", "a b"), ["C D", "B C", "B D"]);
    assert_eq!(
        run("--algorithm high-degree").fields("measures", "strong_share mean_weak_weight top_precision top_recall"),
        ["0.6 3.0 1.0 0.6"]
    );
    assert_eq!(run("--algorithm matching").fields("window", "weak_weight lower_bound"), ["4 2"]);
    assert_eq!(run("").fields("measures", "mean_strong_weight mean_weak_weight"), ["3.5 1.0"]);
    run("--algorithm matching --weight count").fails(2, &["weighs every edge as one"]);
    run("--algorithm recompute --set limits.wedges=4").fails(1, &["5 wedges", "limits.wedges"]);
}

#[test]
fn friendships_score_the_labels_and_a_threshold_among_the_people_named() {
    let scratch = Scratch::new()
        .with("in", KITE.to_owned() + "B,C\nB,C\nX,Y\n")
        .with("friends", "C D\nD C\nA B\nA E\n")
        .with("others", "p,q\n");
    let scored =
        scratch.run("analyze ties in --truth friends").fields("truth", "method picked friendships matched precision");
    assert_eq!(scored, ["strong 2 3 2 1.0", "threshold 2 3 1 0.5"]);
    scratch.run("analyze ties in --truth others").ok().says(&["check their spelling"]);
}

#[test]
#[cfg(not(feature = "exact"))]
fn exact_says_how_to_get_it() {
    on_file("analyze ties --algorithm exact", KITE).fails(2, &["--features exact"]);
}

#[cfg(feature = "exact")]
#[test]
#[cfg_attr(not(real_data), ignore = "set TIESTREAM_DATA")]
fn exact_finds_the_optimum_and_at_its_time_limit_gives_bounds() {
    let exact =
        |flags: &str, name| on_data(&format!("analyze ties --ties none --verify --algorithm exact {flags}"), name);
    assert_eq!(exact("", "malawi.csv.gz").fields("window", "weak_weight lower_bound strong_edges"), ["5729 5729 107"]);
    assert_eq!(exact("--weight unit", "malawi.csv.gz").fields("window", "strong_edges"), ["131"]);
    let cut_short = &exact("--time-limit 1ms", "primaryschool.csv.gz").of_type("window")[0];
    assert!(cut_short["lower_bound"].as_u64() < Some(33_185) && cut_short["weak_weight"].as_u64() >= Some(33_185));
}

#[test]
#[cfg_attr(not(real_data), ignore = "set TIESTREAM_DATA")]
fn the_highest_effort_is_within_half_a_percent_of_the_optimum() {
    for (name, optimum) in OPTIMA {
        let summary = &on_data("analyze ties --ties none --verify --effort 500", name).of_type("window")[0];
        assert!((optimum..=1.005 * optimum).contains(&summary["weak_weight"].as_f64().unwrap()), "{name}: {summary}");
    }
}

#[test]
fn a_seed_repeats_its_labels_and_another_finds_others() {
    let rows = Scratch::new().run("generate communities --events 3000 --output-format csv").ok().out;
    let flags = "analyze ties --weight unit --ties strong --verify";
    let strong = |seed| on_file(&format!("{flags} --seed {seed}"), &rows).fields("tie", "a b");
    assert_eq!(strong(u64::MAX), strong(u64::MAX));
    assert_ne!(strong(0), strong(1));
}

fn arcs(arguments: &str) -> Vec<(String, String)> {
    let rows = Scratch::new().run(&format!("generate {arguments} --output-format csv")).ok().out;
    let arc =
        |row: &str| row.split_once(',').and_then(|(_, ends)| ends.split_once(',')).map(|(a, b)| (a.into(), b.into()));
    rows.lines().skip(1).filter_map(arc).inspect(|(a, b): &(String, String)| assert_ne!(a, b)).collect()
}

fn numbered(arguments: &str) -> Vec<(i64, i64)> {
    arcs(arguments).into_iter().map(|(a, b)| (a.parse().unwrap(), b.parse().unwrap())).collect()
}

#[test]
fn generated_graphs_have_their_models_shape() {
    let attached = numbered("barabasi-albert");
    let mut entering = BTreeMap::<i64, usize>::new();
    attached.iter().for_each(|&(_, head)| *entering.entry(head).or_default() += 1);
    assert!((1900..=1997).contains(&attached.len()) && attached[3..].iter().all(|(tail, head)| tail > head));
    assert!(entering.values().max() > Some(&60), "uniform attachment gives about 15");

    assert!((69_000..71_000).contains(&BTreeSet::from_iter(numbered("erdos-renyi")).len()));
    assert_eq!(BTreeSet::from_iter(numbered("erdos-renyi --nodes 7 --chance 1")).len(), 42);

    let steps = |decay: u32| {
        let lengths = numbered(&format!("small-world --decay {decay}"))
            .into_iter()
            .map(|(a, b)| (a % 32 - b % 32).abs() + (a / 32 - b / 32).abs());
        (lengths.clone().count(), lengths.sum::<i64>() - 4 * 31 * 32)
    };
    assert_eq!(steps(2).0, 4 * 31 * 32 + 1024);
    assert!((21_000..22_700).contains(&steps(0).1), "two random places of the grid are 21.3 steps apart");
    assert!((5_500..7_700).contains(&steps(2).1));

    let clique_of = |node: &str| node.split('-').next().unwrap().to_owned();
    let edges = arcs("cliques --nodes 300 --clique-size 20");
    assert!(
        edges.iter().all(|(a, b)| clique_of(a) == clique_of(b) || [a, b].iter().any(|end| end.starts_with("spanner")))
    );
    assert!(edges.iter().filter(|(a, _)| a.starts_with("spanner")).count() > 30);
    Scratch::new().run("generate forum --nodes 5").fails(2, &["no --nodes"]);
}

#[test]
fn the_community_baselines_find_the_bridge() {
    let scratch = Scratch::new()
        .with("in", "a b\nb c\nc a\nb m\nc m\nm x\nm y\nx y\ny z\nz x\n")
        .with("teams", "a,1\nb,1\nc,1\nm,1\nm,2\nx,2\ny,2\nz,2\n");
    for algorithm in ["his", "max-d"] {
        let command = format!("analyze spanners in -k 1 --algorithm {algorithm}");
        assert_eq!(scratch.run(&format!("{command} --communities teams")).records()[0]["nodes"][0]["node"], "m");
        let found = scratch.run(&command).records()[0]["nodes"][0].clone();
        assert_eq!(found["communities"].as_array().unwrap().len(), 2, "{found}");
    }
}

#[test]
fn the_default_finds_planted_spanners_though_none_is_a_cut() {
    let scratch = Scratch::new();
    scratch.run("generate cliques --output in.csv").ok();
    let found = scratch.run("analyze spanners in.csv -k 5").records().remove(0);
    assert!(
        found["nodes"].as_array().unwrap().iter().all(|one| one["node"].as_str().unwrap().starts_with("spanner")),
        "{found}"
    );
}

#[test]
fn a_side_file_is_never_overwritten_or_silently_misread() {
    let with = |table: &str, flags: &str| {
        Scratch::new().with("in", KITE).with("table", table).run(&format!("analyze {flags} in"))
    };
    with("A,B\n", "ties --truth table --output ./table").fails(2, &["would destroy it"]);
    with("A,1\n", "spanners --communities table --dead-letter table").fails(2, &["would destroy it"]);
    let numbered =
        with("1,A,B\n2,C,D\n3,A,E\n", "ties --truth table").says(&["3 rows", "no header", "[2, 3] are read"]);
    assert_eq!(numbered.fields("truth", "matched")[0], "2");
    with("src,dst,friends\nA,B,0\n", "ties --truth table").ok().says(&["the rest play no part"]);
    with("A,B\nA,NULL\n", "ties --truth table").fails(1, &["line 2", "no dst"]);
    with("{\"src\":\"A\",\"dst\":\"B\"}\n", "ties --truth table").fails(1, &["JSON is not read here"]);
    with("A,1\nB,1\n", "spanners --algorithm his --communities table").fails(1, &["two communities"]);
}
