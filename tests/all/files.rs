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

fn names_in(folder: std::path::PathBuf) -> Vec<String> {
    let entries = folder.read_dir().into_iter().flatten();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn a_command_that_fails_leaves_its_old_output_as_it_was() {
    use std::os::unix::fs::PermissionsExt;
    let scratch = Scratch::new().with("in", lines(0..900)).with("bad", "src,dst,time\na,b,soon\n");
    for (command, name) in [
        ("report in --graph none", "out.html"),
        ("export in --graph none", "out.graphml"),
        ("export in --window 1m --graph none", "out.gexf"),
        ("replay in --set limits.edges=9", "out.csv"),
        ("analyze links in --node nobody", "out.jsonl"),
        ("replay bad --on-error skip", "out.jsonl"),
        ("replay bad --on-error skip", "out.parquet"),
    ] {
        std::fs::write(scratch.path(name), "old").unwrap();
        assert_ne!(scratch.run(&format!("{command} --output {name}")).code, Some(0), "{command}");
        assert_eq!(scratch.read(name), "old", "{command}");
    }
    std::fs::set_permissions(scratch.path("out.jsonl"), PermissionsExt::from_mode(0o600)).unwrap();
    std::os::unix::fs::symlink("out.jsonl", scratch.path("link")).unwrap();
    for command in ["replay in", "generate --events 5"] {
        scratch.run(&format!("{command} --output link")).ok();
        assert_eq!(scratch.read("out.jsonl"), scratch.run(command).out);
    }
    assert_eq!(scratch.path("out.jsonl").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    std::fs::hard_link(scratch.path("out.jsonl"), scratch.path("twin")).unwrap();
    scratch.run("replay in --output out.jsonl").ok();
    assert_eq!(scratch.read("twin"), scratch.run("replay in").out);
    assert!(names_in(scratch.path("")).iter().all(|name| !name.starts_with('.')));

    let paced = scratch.start("generate --speed 100 --output out.jsonl --output-format csv");
    paced.until("a paced output to show", |_| scratch.read("out.jsonl").starts_with("time,src"));
}

/// The strong ties by the tables in a folder, and how many the last window says that it has.
fn strong_by_tables(scratch: &Scratch, folder: &str) -> [usize; 2] {
    let rows = |table: &str| -> Vec<serde_json::Value> {
        let names =
            names_in(scratch.path(&format!("{folder}/{table}"))).into_iter().filter(|name| !name.starts_with('.'));
        names.flat_map(|name| parse_records(&scratch.read(&format!("{folder}/{table}/{name}")))).collect()
    };
    let reset = rows("reset").pop().unwrap_or_default();
    let mut strong = std::collections::BTreeSet::new();
    for tie in rows("tie").iter().filter(|tie| tie["window_end"].as_str() >= reset["window_end"].as_str()) {
        let ends = [&tie["a"], &tie["b"]].map(ToString::to_string);
        _ = if tie["label"] == "strong" { strong.insert(ends) } else { strong.remove(&ends) };
    }
    [strong.len(), rows("window").last().unwrap()["strong_edges"].as_u64().unwrap() as usize]
}

const TO_TABLES: &str = "run --window 10m --idle never --output out/ --output-format jsonl --set output.roll=1h \
                         --state-dir state --listen 127.0.0.1:0";

#[test]
fn a_folder_of_tables_that_is_moved_or_deleted_starts_again_with_a_reset() {
    for (command, is_noticed) in
        [("mv out old", true), ("mv out/tie old", true), ("rm -r out", true), ("mv out old", false)]
    {
        let scratch = Scratch::new();
        scratch.pipe(TO_TABLES, lines(0..600)).ok();
        let mut daemon = scratch.start(TO_TABLES);
        daemon.send(lines(600..900));
        daemon.until("open files", |_| {
            ["tie", "window"].iter().all(|it| names_in(scratch.path("out").join(it)).len() == 2)
        });
        let moved = std::process::Command::new("sh").args(["-c", command]).current_dir(scratch.path("")).status();
        assert!(moved.unwrap().success());
        if is_noticed {
            daemon.until("a reset", |_| scratch.path("out/reset").exists());
        }
        daemon.stop().ok();
        scratch.pipe(TO_TABLES, lines(900..1000)).ok();
        let [found, expected] = strong_by_tables(&scratch, "out");
        assert!(found == expected && found > 10, "{command}: {found} of {expected}");
        assert!(names_in(scratch.path("old/tie")).iter().all(|name| !name.starts_with('.')));

        std::fs::rename(scratch.path("out/tie"), scratch.path("while stopped")).unwrap();
        scratch.pipe(TO_TABLES, lines(1000..1100)).ok();
        let [found, expected] = strong_by_tables(&scratch, "out");
        assert_eq!(found, expected);
    }
}

#[test]
fn what_a_kill_leaves_unfinished_is_removed_and_what_another_writes_is_not() {
    let scratch = Scratch::new().with("out/tie/.mine.unfinished", "");
    let hidden = || names_in(scratch.path("out/tie")).iter().filter(|name| name.starts_with('.')).count();
    let mut killed = scratch.start(TO_TABLES);
    killed.send(lines(0..600));
    killed.until("an open file", |_| hidden() == 2);
    let other = TO_TABLES.replace("state-dir state", "state-dir other");
    scratch.pipe(&other, lines(0..600)).ok();
    assert_eq!(hidden(), 2);
    drop(killed);
    scratch.pipe(&other, "").ok();
    assert_eq!(hidden(), 1);
}
