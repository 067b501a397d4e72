//! `--state-dir`, on standard input.

use crate::oracle::{Contact, lines};
use crate::replay::contacts;
use crate::support::{Outcome, Scratch};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1");

fn run_and_stop(scratch: &Scratch, flags: &str, contacts: &[Contact]) -> Outcome {
    let mut daemon =
        scratch.start(&format!("run --window 1h --slide 10m --state-dir state --listen 127.0.0.1:0 {flags}"));
    daemon.send(lines(contacts));
    daemon.until_metric("tiestream_events_total", contacts.len() as f64);
    daemon.stop().ok()
}

#[test]
fn a_stop_and_start_changes_no_byte() {
    let contacts = contacts(9000);
    for flags in ["", "--weight decay", "--set ties.algorithm=pricing --ties all"] {
        let scratch = Scratch::new();
        let in_parts: String = contacts.chunks(2345).map(|part| run_and_stop(&scratch, flags, part).out).collect();
        assert!(in_parts == run_and_stop(&Scratch::new(), flags, &contacts).out, "{flags}");
    }
}

#[test]
fn an_algorithm_that_keeps_no_labels_starts_again_with_a_reset() {
    let (scratch, contacts) = (Scratch::new(), contacts(5000));
    let records: Vec<_> = contacts
        .chunks(2345)
        .flat_map(|part| run_and_stop(&scratch, "--set ties.algorithm=dynappr", part).records())
        .collect();
    assert_eq!(records.iter().filter(|record| record["type"] == "reset").count(), 2);
    crate::oracle::check_records(&records, &contacts, 3600, 600);
}

#[test]
fn replay_hands_its_window_to_run() {
    let contacts = contacts(9000);
    let scratch = Scratch::new().with("old", lines(&contacts[..4000]));
    let replay = "replay old --window 1h --slide 10m --state-dir state";
    let records = [scratch.run(replay).records(), run_and_stop(&scratch, "", &contacts[4000..]).records()].concat();
    crate::oracle::check_records(&records, &contacts, 3600, 600);
    scratch.run(replay).fails(2, &["holds a checkpoint"]);
    scratch.run("run --window 2h --state-dir state").fails(2, &["--window 1h --slide 10m", "empty --state-dir"]);
}

#[test]
fn a_damaged_checkpoint_is_kept_aside_and_the_one_before_is_used() {
    let (scratch, contacts) = (Scratch::new(), contacts(3000));
    contacts[..2000].chunks(1000).for_each(|part| _ = run_and_stop(&scratch, "", part));
    let bytes = std::fs::read(scratch.path("state/checkpoint")).unwrap();
    std::fs::write(scratch.path("state/checkpoint"), &bytes[..bytes.len() / 2]).unwrap();
    let outcome =
        run_and_stop(&scratch, "", &contacts[2000..]).says(&["state/checkpoint is damaged", "those events are lost"]);
    assert_eq!(outcome.records()[0]["type"], "reset");
    assert_eq!(outcome.of_type("window").last().unwrap()["events"], 1000 + 800);
    assert!(scratch.path("state/checkpoint.damaged").exists());
}

#[test]
fn a_state_folder_has_one_user() {
    let scratch = Scratch::new();
    let daemon = scratch.start("run --state-dir state --listen 127.0.0.1:0");
    daemon.until("readiness", |daemon| daemon.get("/readyz").0 == 200);
    scratch.run("run --state-dir state").fails(1, &["another process"]);
}

/// Every later release must pass this. See the fixtures' READMEs.
#[test]
fn a_checkpoint_of_each_format_opens_whole() {
    for format in [1, 2] {
        opens_whole(&std::fs::read(format!("{FIXTURE}/../format-{format}/checkpoint")).unwrap());
    }
}

fn opens_whole(checkpoint: &[u8]) {
    let read = |name: &str| std::fs::read(format!("{FIXTURE}/{name}")).unwrap();
    let run = "run --window 1h --slide 10m --weight sum --ties all";
    let resumed = Scratch::new()
        .with("state/checkpoint", checkpoint)
        .pipe(&format!("{run} --state-dir state --verify"), read("after.csv"));
    let after = String::from_utf8(read("after.csv")).unwrap();
    let straight =
        Scratch::new().pipe(run, String::from_utf8(read("before.csv")).unwrap() + after.split_once('\n').unwrap().1);
    let resumed = resumed.says(&["from the checkpoint"]);
    assert!(resumed.of_type("reset").is_empty(), "the labels are those of the checkpoint");
    for (kind, fields) in [("window", "graph window_end events nodes edges"), ("tie", "graph window_end a b weight")] {
        let [mut found, mut expected] = [&resumed, &straight].map(|outcome| outcome.fields(kind, fields));
        expected.drain(..expected.len() - found.len());
        found.sort();
        expected.sort();
        assert!(found.len() > 5);
        assert_eq!(found, expected);
    }
}

#[test]
fn after_a_start_the_api_has_answers_and_the_output_has_no_second_copy() {
    let scratch = Scratch::new().with("old", "a b 1700000000\nb c 1700000001\n");
    scratch.run("replay old --state-dir state --analyses spanners").ok();
    let daemon = scratch.start("run --state-dir state --analyses spanners --listen 127.0.0.1:0");
    daemon.until("answers", |daemon| daemon.get("/v1/graphs/default/spanners").1.contains("\"b\""));
    assert_eq!(daemon.stop().ok().out, "");
}
