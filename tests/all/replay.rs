//! `replay`, `analyze ties`, `demo` and `generate`.

use std::io::{Read, Write};
use std::process::Stdio;

use rand::SeedableRng;
use rand::seq::SliceRandom;

use crate::oracle::{self, Contact};
use crate::support::{Scratch, on_file, parse_records};

const SMALL: &str = "src,dst,time\na,b,0\nb,a,1\nb,c,2\nc,c,3\nb,c,10\nb,c,11\nb,c,12\nd,e,25\n";

/// A contact every second, each at a time of its own.
pub fn contacts(count: i64) -> Vec<Contact> {
    let contact = |at: i64| Contact {
        src: format!("n{}", at * at % 53),
        dst: format!("m{}", at * 7 % 31),
        time: 1_700_000_000 + at,
        weight: 1.0,
    };
    (0..count).map(contact).collect()
}

#[test]
fn the_changelog_follows_the_window() {
    let outcome = on_file("replay --window 20s --slide 10s", SMALL).says(&["read=8 used=7 skipped=1", "1 self-loops"]);
    let mut ties = outcome.fields("tie", "window_end a b weight label");
    ties.sort();
    assert_eq!(
        ties,
        [
            "1970-01-01T00:00:10Z a b 2 strong",
            "1970-01-01T00:00:20Z a b 2 weak",
            "1970-01-01T00:00:20Z b c 4 strong",
            "1970-01-01T00:00:30Z d e 1 strong",
        ]
    );
    assert_eq!(
        outcome.fields("window", "window_start events nodes edges strong_weight weak_weight lower_bound"),
        ["1969-12-31T23:59:50Z 3 3 2 2 1 1", "1970-01-01T00:00:00Z 6 3 2 4 2 2", "1970-01-01T00:00:10Z 4 4 2 4 0 0",]
    );
}

#[test]
fn each_tie_output_writes_its_share() {
    let count =
        |which: &str| on_file(&format!("replay --window 20s --slide 10s --ties {which}"), SMALL).of_type("tie").len();
    assert_eq!(["changes", "strong", "all", "none"].map(count), [4, 4, 6, 0]);
}

#[test]
fn order_compression_and_splitting_make_no_difference() {
    let mut contacts = contacts(40_000);
    let text = |contacts: &[Contact]| contacts.iter().map(Contact::line).collect::<String>();
    let expected = on_file("replay --window 1h --slide 10m", text(&contacts)).ok();
    assert_eq!(oracle::check_records(&expected.records(), &contacts, 3600, 600), 1_700_040_000);

    let sorted = text(&contacts);
    let (even, odd): (Vec<_>, Vec<_>) = contacts.iter().cloned().partition(|contact| contact.time % 2 == 0);
    contacts.shuffle(&mut rand_pcg::Pcg64Mcg::seed_from_u64(1));
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(text(&contacts).as_bytes()).unwrap();
    let scratch = Scratch::new()
        .with("packed", gzip.finish().unwrap())
        .with("parts/even", text(&even))
        .with("parts/deep/odd.zst", zstd::encode_all(text(&odd).as_bytes(), 1).unwrap())
        .with("parts/_SUCCESS", "no events");
    for sources in ["packed", "packed --set limits.sort_memory=1MiB", "parts", "parts/even parts/deep/odd.zst"] {
        assert!(
            scratch.run(&format!("replay --window 1h --slide 10m {sources}")).ok().out == expected.out,
            "{sources}"
        );
    }
    assert!(scratch.pipe("replay --window 1h --slide 10m -", text(&contacts)).ok().out == expected.out);
    assert!(scratch.pipe("run --window 1h --slide 10m", sorted).ok().out == expected.out);
}

#[test]
fn a_gap_of_years_costs_no_ticks() {
    let outcome = on_file("replay --window 2s --slide 1ms", "a b 0\nc d 1000000000\n");
    assert_eq!(
        outcome.fields("window", "window_end edges"),
        ["1970-01-01T00:00:00.001Z 1", "1970-01-01T00:00:02.001Z 0", "2001-09-09T01:46:40.001Z 1"]
    );
}

#[test]
fn graphs_are_independent() {
    let outcome = on_file("replay --window all", "src,dst,time,graph\na,b,1,y\nb,c,2,x\na,b,3,x\na,b,3,x\nb,c,4,\n");
    assert_eq!(outcome.fields("tie", "graph a b"), ["default b c", "x a b", "y a b"]);
}

#[test]
fn a_range_includes_its_start_and_excludes_its_end() {
    let outcome = on_file("replay --window all --from 1970-01-01T00:00:02Z --until 12", SMALL)
        .says(&["4 outside the time range"]);
    assert_eq!(outcome.fields("window", "events"), ["3"]);
}

#[test]
fn a_bad_row_stops_a_file_before_any_output_or_is_kept_as_a_dead_letter() {
    let scratch = Scratch::new().with("in.csv", format!("{SMALL}x,y,soon\nx,y,99\n"));
    let failed = scratch
        .run("replay in.csv --window 10s")
        .fails(1, &["in.csv, line 10", "\"soon\" is not a time", "--on-error skip"]);
    assert_eq!(failed.out, "");
    scratch.run("replay in.csv --on-error skip --dead-letter dead").ok().says(&["used=8 skipped=2"]);
    let letters = parse_records(&scratch.read("dead"));
    assert_eq!(
        letters.iter().map(|letter| format!("{} {}", letter["position"], letter["reason"])).collect::<Vec<_>>(),
        ["5 \"self_loop\"", "10 \"bad_time\""]
    );
    assert_eq!(letters[1]["input"], "x,y,soon");
}

#[test]
fn limits_stop_the_run_and_name_themselves() {
    on_file("replay --set limits.edges=2", SMALL).fails(1, &["3 edges", "limits.edges"]);
    on_file("replay --set limits.waiting_events=2", SMALL).fails(1, &["limits.waiting_events"]);
    on_file("replay --set limits.graphs=1", "src,dst,time,graph\na,b,1,x\na,b,1,y\n").fails(1, &["limits.graphs"]);
    on_file("analyze ties --algorithm dynappr --set limits.wedges=2", "h a\nh b\nh c\nh d\n")
        .fails(1, &["6 wedges", "refined"]);
}

#[test]
fn analyze_takes_the_whole_file_with_or_without_times() {
    // The paper's Figure 1: weights make A-B and C-D strong, where counting edges would pick the triangle.
    let outcome = on_file("analyze ties --weight sum", "A B 10\nB C 1\nB D 1\nC D 5\n");
    assert_eq!(
        outcome.fields("tie", "a b weight label"),
        ["A B 10 strong", "C D 5 strong", "B C 1 weak", "B D 1 weak"]
    );
    assert_eq!(outcome.fields("window", "window_end wedges triangles"), ["null 2 1"]);
    assert_eq!(on_file("analyze ties", SMALL).fields("window", "window_end events"), ["1970-01-01T00:00:26Z 7"]);
    on_file("replay", "a b\nb c\n").fails(1, &["no time column", "analyze"]);
}

#[test]
fn ids_stay_text_in_every_format() {
    let input = r#"{"src":"=cmd()","dst":"\u001b[2Jx\n\u009b","time":1}"#;
    for format in ["table", "csv", "jsonl"] {
        let outcome = on_file(&format!("replay --output-format {format}"), input).ok();
        assert!(!outcome.out.contains(['\u{1b}', '\u{9b}']) && outcome.out.contains("[2Jx\\n"), "{}", outcome.out);
    }
    assert!(on_file("replay --output-format csv", input).out.contains(",\"'=cmd()\","));
    let logged =
        on_file("replay", r#"{"src":"a","dst":"b","time":"\u001b[2J\nERROR forged"}"#).fails(1, &["\\nERROR forged"]);
    assert!(!logged.log.contains('\u{1b}'));
}

#[test]
fn an_input_is_never_overwritten() {
    on_file("replay --output ./in", SMALL).fails(2, &["is an input"]);
}

#[test]
fn a_closed_pipe_is_success() {
    let scratch = Scratch::new().with("in", contacts(20_000).iter().map(Contact::line).collect::<String>());
    for arguments in ["replay in --window 1m", "generate --events 1000000"] {
        let mut child = scratch.command(arguments).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
        assert!(child.wait().unwrap().success());
    }
}

#[test]
fn generated_streams_repeat_and_replay() {
    let scratch = Scratch::new();
    for model in ["communities", "forum --graphs 3", "office", "hub"] {
        let generate = |more: &str| scratch.run(&format!("generate {model} --events 3000 {more}")).ok().out;
        assert!(generate("") == generate("--seed 1") && generate("") != generate("--seed 2"));
        let [json, csv] = ["jsonl", "csv"].map(|format| {
            scratch
                .pipe("replay - --verify --weight sum", generate(&format!("--output-format {format}")))
                .ok()
                .says(&["used=3000 "])
                .out
        });
        assert!(json == csv, "{model}");
    }
}

#[test]
fn the_demo_finds_its_circles() {
    let circle = |name: &str| {
        name.split_once('-').map(|(team, seat)| (team.to_owned(), seat.parse::<u32>().map_or(99, |seat| seat / 4)))
    };
    let ties = Scratch::new().run("demo --ties strong --verify").fields("tie", "a b");
    let within = ties.iter().filter(|tie| tie.split_once(' ').is_some_and(|(a, b)| circle(a) == circle(b))).count();
    assert!(ties.len() > 1000 && 10 * within > 9 * ties.len(), "{within} of {}", ties.len());
}

/// Over 10 MB, so that it is checked in parts. A note pads each row.
fn large_file(change: impl Fn(usize, String) -> String) -> String {
    let row = |at: usize| {
        change(at, format!("{},{},{},{}\n", at % 997, 1000 + at % 1009, 1_700_000_000 + at, "n".repeat(80)))
    };
    std::iter::once("src,dst,time,note\n".to_owned()).chain((0..110_000).map(row)).collect()
}

#[test]
fn a_large_file_is_checked_whole_before_any_record() {
    let replay = |text: &str| on_file("replay --window 1d --slide 6h --ties none", text);
    let text = large_file(|_, row| row);
    let expected = replay(&text).fields("window", "window_end events edges");
    assert!(expected.len() > 4);

    // Wherever the parts are cut, one of these has all its disorder at a cut, or a cut inside quotes.
    let (header, rows) = text.split_once('\n').unwrap();
    let head = 5 << 18;
    for near in [head, head + (text.len() - head) / 2] {
        let after_cut = text[near..].split_once('\n').unwrap().1;
        let before_cut = &rows[..rows.len() - after_cut.len()];
        let shifted = before_cut.replace(",1700", ",1701");
        let found = replay(&format!("{header}\n{shifted}{after_cut}"));
        assert_eq!(found.ok().out, replay(&format!("{header}\n{after_cut}{shifted}")).out);
    }
    let quoted = large_file(|_, row| row.replacen(",n", ",\"\n1,2,3,n\n", 1).replace("nn\n", "\"\n"));
    assert_eq!(replay(&quoted).fields("window", "window_end events edges"), expected);

    let broken = large_file(|at, row| if at == 109_000 { row.replacen(",17", ",soon", 1) } else { row });
    assert_eq!(replay(&broken).fails(1, &["line 109002"]).out, "");
}

#[test]
fn many_graphs_and_large_ticks_give_the_same_bytes_on_any_number_of_threads() {
    let scratch = Scratch::new();
    for graphs in [1, 20] {
        scratch.run(&format!("generate forum --events 120000 --graphs {graphs} --output in.csv")).ok();
        let [alone, together] = ["1", "5"].map(|threads| {
            let mut command = scratch.command("replay in.csv --window 2d");
            command.env("RAYON_NUM_THREADS", threads);
            crate::support::Process::start(command).wait().ok().out
        });
        assert!(alone == together && alone.lines().count() > 10_000);
    }
}
