//! Files as outputs: their names, their past, and their being inputs too.

use crate::kafka_output::check_fold;
use crate::replay::contacts;
use crate::support::{Scratch, parse_records, wait_until};

fn lines(range: std::ops::Range<usize>) -> String {
    contacts(range.end as i64)[range].iter().map(|contact| contact.line()).collect()
}

#[test]
fn one_file_under_two_names_is_one_file() {
    let scratch = Scratch::new().with("in", "a b 1\nb c 2\n").with("folder/old", "");
    std::os::unix::fs::symlink("../o.jsonl", scratch.path("folder/link")).unwrap();
    for other in ["./o.jsonl", "folder/../o.jsonl", "folder/link"] {
        scratch.run(&format!("run --output o.jsonl --dead-letter {other}")).fails(2, &["goes there already"]);
    }
    scratch.run("replay in ./in").ok().says(&["given twice", "read=2 "]);
    for arguments in ["run --output in", "replay - --dead-letter ./in"] {
        let outcome = scratch.command(arguments).stdin(std::fs::File::open(scratch.path("in")).unwrap()).output();
        assert!(String::from_utf8(outcome.unwrap().stderr).unwrap().contains("would destroy it"), "{arguments}");
    }
    let redirected = std::fs::File::create(scratch.path("o.jsonl")).unwrap();
    let outcome = scratch.command("replay in --dead-letter o.jsonl").stdout(redirected).output().unwrap();
    assert_eq!((outcome.status.code(), scratch.read("in").as_str()), (Some(2), "a b 1\nb c 2\n"));
}

#[test]
fn a_name_of_a_format_that_is_not_written_is_refused() {
    let scratch = Scratch::new().with("in", "a b 1\n");
    for (command, name) in [
        ("replay in --output", "ties.feather"),
        ("run --output", "ties.jsonl.GZ"),
        ("analyze ties in --output", "g.graphml"),
        ("generate --output", "events.xlsx"),
        ("export in --output", "g.xlsx"),
        ("export in --output", "g.csv"),
        ("replay in --dead-letter", "bad.csv"),
    ] {
        scratch.run(&format!("{command} {name}")).fails(2, &[name, "cannot be written"]);
        assert!(!scratch.path(name).exists());
    }
    scratch.run("replay in --output ties.2024").ok();
}

#[test]
fn appending_keeps_a_whole_last_record_and_starts_with_a_reset() {
    let scratch = Scratch::new();
    scratch.pipe("run --window 10m --output o", lines(0..1000)).ok();
    let before = scratch.read("o");
    std::fs::write(scratch.path("o"), before.trim_end()).unwrap();
    scratch.pipe("run --window 10m --output o", lines(1000..1200)).ok();
    assert!(scratch.read("o").starts_with(&before));
    assert!(check_fold(&parse_records(&scratch.read("o"))) > 20);
}

#[test]
fn a_file_that_is_new_to_a_checkpoint_or_is_rotated_starts_with_a_reset() {
    let (scratch, run) = (Scratch::new(), "run --window 10m --idle never --state-dir state --output o");
    scratch.pipe(run, lines(0..1000)).ok();
    std::fs::remove_file(scratch.path("o")).unwrap();
    let mut daemon = scratch.start(run);
    daemon.send(lines(1000..2000));
    let has = |name, text| std::fs::read_to_string(scratch.path(name)).is_ok_and(|all| all.contains(text));
    wait_until(|| "a tick".into(), || has("o", "window_start").then_some(()));
    std::fs::rename(scratch.path("o"), scratch.path("o.1")).unwrap();
    wait_until(|| "a new file".into(), || has("o", "reset").then_some(()));
    daemon.send(lines(2000..3000));
    daemon.close_input();
    daemon.wait().ok();
    assert!(["o", "o.1"].into_iter().all(|name| check_fold(&parse_records(&scratch.read(name))) > 0));
}
