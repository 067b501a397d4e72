//! Public data sets, from the folder that `TIESTREAM_DATA` names.

use crate::oracle;
use crate::support::{Outcome, Scratch, data_file, data_text};

pub fn on_data(arguments: &str, name: &str) -> Outcome {
    Scratch::new().run(&format!("{arguments} {}", data_file(name).replace(' ', "␣"))).ok()
}

#[test]
#[cfg_attr(not(real_data), ignore = "set TIESTREAM_DATA")]
fn every_file_reads_with_no_flags() {
    for (name, timed, pairs) in [
        ("malawi.csv.gz", true, 347),
        ("primaryschool.csv.gz", true, 8_317),
        ("highschool2013.csv.gz", true, 5_818),
        ("workplace2015.dat.gz", true, 4_274),
        ("CollegeMsg.txt.gz", true, 13_838),
        ("email-Eu-core-temporal.txt.gz", true, 16_064),
        ("sx-mathoverflow.txt.gz", true, 187_986),
        ("soc-sign-bitcoinotc.csv.gz", true, 21_492),
        ("enron-first-contacts.derived.txt.gz", true, 283_497),
        ("wiki-Vote.txt.gz", false, 100_762),
        ("cit-HepTh.txt.gz", false, 352_285),
        ("ca-GrQc.txt.gz", false, 14_484),
        ("soc-Epinions1.txt.gz", false, 405_740),
    ] {
        let command = if timed { "replay --window 36500d --slide 365d" } else { "analyze ties" };
        let windows = on_data(&format!("{command} --ties none"), name).of_type("window");
        assert_eq!(windows.last().unwrap()["edges"], pairs, "{name}");
    }
    on_data("replay", "christianity-topics.derived.csv.gz").says(&["read=50951"]);
}

#[test]
#[cfg_attr(not(real_data), ignore = "set TIESTREAM_DATA")]
fn mathoverflow_uses_every_event_but_its_self_loops() {
    on_data("replay --window 30d", "sx-mathoverflow.txt.gz").says(&["read=506550 used=390441 skipped=116109"]);
}

#[test]
#[cfg_attr(not(real_data), ignore = "set TIESTREAM_DATA")]
fn every_tick_of_a_message_log_matches_the_oracle() {
    let records = on_data("replay --window 7d --verify", "CollegeMsg.txt.gz").records();
    oracle::check_records(&records, &oracle::parse_contacts(&data_text("CollegeMsg.txt.gz")), 7 * 86_400, 86_400);
}

/// The least weak weight of each file, from an integer programming solver.
pub const OPTIMA: [(&str, f64); 5] = [
    ("malawi.csv.gz", 5_729.0),
    ("primaryschool.csv.gz", 33_185.0),
    ("highschool2013.csv.gz", 44_885.0),
    ("workplace2015.dat.gz", 33_503.0),
    ("CollegeMsg.txt.gz", 49_960.0),
];

#[test]
#[cfg_attr(not(real_data), ignore = "set TIESTREAM_DATA")]
fn labels_are_close_to_the_optimum() {
    for (name, optimum) in OPTIMA {
        let summary = &on_data("analyze ties --ties none --verify", name).of_type("window")[0];
        let [bound, weak] = ["lower_bound", "weak_weight"].map(|field| summary[field].as_f64().unwrap());
        assert!(
            bound <= optimum && optimum <= weak && weak <= 1.025 * optimum,
            "{name}: {bound} <= {optimum} <= {weak}"
        );
    }
}

#[test]
#[cfg_attr(not(real_data), ignore = "set TIESTREAM_DATA")]
fn wedges_and_triangles_are_those_of_the_papers_table_1() {
    assert_eq!(on_data("analyze ties --ties none", "malawi.csv.gz").fields("window", "wedges triangles"), ["2254 441"]);
    assert_eq!(
        on_data("analyze ties --ties none", "primaryschool.csv.gz").fields("window", "wedges triangles"),
        ["337504 103760"]
    );
}

#[test]
#[cfg_attr(not(real_data), ignore = "set TIESTREAM_DATA")]
fn no_tick_is_worse_than_pricing() {
    for (name, window) in [("primaryschool.csv.gz", "1h --slide 20s"), ("sx-mathoverflow.txt.gz", "30d")] {
        let [refined, pricing] = ["refined", "pricing"].map(|algorithm| {
            on_data(&format!("replay --ties none --set ties.algorithm={algorithm} --window {window}"), name)
                .of_type("window")
        });
        assert_eq!(refined.len(), pricing.len());
        assert!(
            refined
                .iter()
                .zip(&pricing)
                .all(|(ours, theirs)| ours["weak_weight"].as_u64() <= theirs["weak_weight"].as_u64())
        );
    }
}
