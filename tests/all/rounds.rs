//! Rounds that follow from the last, communities that keep their names, and one answer for one window.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use crate::broker::{Rig, SHARED};
use crate::support::{Outcome, Process, Scratch, data_file, on_file, parse_records, wait_until};

const KINDS: [&str; 5] = ["spanners", "brokers", "effectors", "links", "link_report"];
const START: i64 = 1_699_999_800;

/// In each of these minutes, all pairs within each group of nodes.
fn cliques(minutes: &[&[std::ops::Range<u32>]]) -> Vec<String> {
    let of_minute = |(minute, groups): (i64, &&[std::ops::Range<u32>])| {
        let pairs = groups.iter().flat_map(|group| group.clone().flat_map(|a| (a + 1..group.end).map(move |b| (a, b))));
        pairs.map(|(a, b)| format!("n{a} n{b} {}\n", START + 60 * minute)).collect()
    };
    (0..).zip(minutes).map(of_minute).collect()
}

/// For each tick, the communities of these nodes.
fn communities(records: &[Value], nodes: &[&str]) -> Vec<String> {
    let all: Vec<_> = records.iter().filter(|record| record["type"] == "node").collect();
    let of_tick = |tick: &[&Value]| {
        let of = |node: &&str| {
            tick.iter().find(|it| it["node"] == *node).map_or("-", |it| it["community"].as_str().unwrap())
        };
        nodes.iter().map(of).collect::<Vec<_>>().join(" ")
    };
    all.chunk_by(|one, next| one["window_end"] == next["window_end"]).map(of_tick).collect()
}

fn ask(daemon: &Process, path: &str) -> Value {
    let answer = || Some(daemon.get(&format!("/v1/graphs/default/{path}"))).filter(|(status, _)| *status == 200);
    serde_json::from_str(&wait_until(|| path.into(), answer).1).unwrap()
}

const NODES: &str = "--window 1m --slide 1m --records node";

#[test]
fn communities_keep_their_names_and_none_is_used_twice() {
    let events = cliques(&[&[0..6, 10..14], &[0..3, 10..17], &[10..17, 20..24], &[], &[], &[0..6, 10..14]]).concat();
    let named = |flags: &str| {
        communities(&on_file(&format!("replay {NODES} {flags}"), &events).records(), &["n0", "n10", "n20"])
    };
    assert_eq!(named(""), ["1 2 -", "1 2 -", "- 2 3", "4 2 -"]);
    assert_eq!(named("--memory off"), ["1 2 -", "2 1 -", "- 1 2", "1 2 -"]);
}

#[test]
fn no_name_is_used_again_after_a_start_without_the_memory() {
    let scratch = Scratch::new();
    let minutes = cliques(&[&[0..5, 5..7], &[10..15, 15..17], &[20..25, 25..27]]);
    let start = |(events, memory)| {
        let outcome = scratch.pipe(&format!("run {NODES} --state-dir state --memory {memory}"), events);
        communities(&outcome.records(), &["n0", "n10", "n20"]).concat()
    };
    assert_eq!(minutes.iter().zip(["on", "off", "on"]).map(start).collect::<Vec<_>>(), ["1 - -", "- 1 -", "- - 3"]);
}

#[test]
fn an_algorithm_that_chooses_by_communities_knows_nothing_of_earlier_windows() {
    let scratch = generated(4000);
    let replay = "replay in.csv --window 12h --slide 4h --every 4h --analyses spanners --set spanners.algorithm=his";
    let [warm, cold] = ["on", "off"].map(|memory| {
        let found = scratch.run(&format!("{replay} --memory {memory}")).of_type("spanners");
        found.iter().flat_map(|it| it["nodes"].as_array().unwrap()).map(|it| it["node"].clone()).collect::<Vec<_>>()
    });
    assert!(warm.len() > 30 && warm == cold);
}

#[test]
fn records_routes_and_pictures_have_the_same_communities() {
    let minutes = cliques(&[&[0..8, 10..14, 14..17], &[0..5, 5..8, 10..17], &[30..32, 32..34]]);
    let flags = "--window 1m --slide 1m --listen 127.0.0.1:0";
    let scratch = Scratch::new().with("in", minutes[..2].concat());
    let mut daemon = scratch.start(&format!("run {flags} --records node --lateness 0s --idle never"));
    daemon.send(minutes.concat());
    daemon.until("two ticks", |daemon| communities(&parse_records(&daemon.out()), &[]).len() == 2);
    let explorer = scratch.start(&format!("explore in {flags}"));
    wait_until(|| "the last tick".into(), || (ask(&explorer, "ties")["total"] == 34).then_some(()));
    ask(&explorer, &format!("picture?at={}", START + 60));
    for server in [&daemon, &explorer] {
        let ties = wait_until(
            || "the tick".into(),
            || Some(ask(server, "ties?communities=true")).filter(|it| it["total"] == 34),
        );
        let [ranks, names] = ["communities", "community_names"]
            .map(|field| ["n0", "n5", "n10"].map(|node| ties[field][node].to_string()));
        assert_eq!([ranks.join(" "), names.join(" ")], ["2 3 1", r#""1" "4" "2""#]);
        let picture = ask(server, "picture?community_name=4");
        assert_eq!(
            picture["nodes"].as_array().unwrap().iter().map(|dot| dot["node"].as_str().unwrap()).collect::<Vec<_>>(),
            ["n5", "n6", "n7"]
        );
        let folded = ask(server, "picture?fold=true");
        let told = folded["communities"]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| format!("{} {} {}", it["name"], it["split_from"], it["absorbed"]));
        assert_eq!(told.collect::<Vec<_>>(), [r#""2" null ["3"]"#, r#""1" null []"#, r#""4" "1" []"#]);
    }
    assert_eq!(communities(&parse_records(&daemon.out()), &["n0", "n5", "n10"])[1], "1 4 2");
}

fn generated(events: u32) -> Scratch {
    let scratch = Scratch::new();
    scratch.run(&format!("generate --events {events} --output in.csv")).ok();
    scratch
}

#[test]
fn spanners_speak_of_the_communities_of_all_ties() {
    let scratch = generated(4000);
    for command in ["replay in.csv --every 12h --slide 12h --analyses spanners", "analyze spanners in.csv"] {
        let names = |on: &str| {
            let outcome = scratch.run(&format!("{command} --on {on} --records node,spanners"));
            let of_nodes: BTreeSet<String> = outcome.fields("node", "window_end node community").into_iter().collect();
            for found in outcome.of_type("spanners").iter().filter(|_| on == "strong") {
                // The strong ties of the generated company stay within its teams.
                let first = &found["nodes"][0];
                let row = format!("{} {} {}", found["window_end"], first["node"], first["communities"][0]);
                assert!(of_nodes.contains(&row.replace('"', "")), "{row}");
            }
            of_nodes
        };
        assert_eq!(names("strong"), names("all"));
    }
}

fn answers(outcome: &Outcome) -> Vec<Vec<Value>> {
    KINDS.iter().map(|kind| outcome.of_type(kind)).collect()
}

#[test]
fn a_daemon_that_stops_after_every_round_gives_the_answers_of_a_replay() {
    let scratch = generated(6000);
    let flags = "--window 12h --slide 4h --every 4h --analyses all";
    let rows = scratch.read("in.csv");
    let (header, rows) = rows.split_once('\n').unwrap();
    let time = header.split(',').position(|name| name == "time").unwrap();
    let round = |row: &str| row.split(',').nth(time).map(|time| time.parse::<i64>().unwrap() / 14_400);
    let mut stopping = vec![Vec::new(); KINDS.len()];
    for part in rows.lines().collect::<Vec<_>>().chunk_by(|one, next| round(one) == round(next)) {
        let outcome =
            scratch.pipe(&format!("run {flags} --state-dir state"), format!("{header}\n{}\n", part.join("\n")));
        stopping.iter_mut().zip(answers(&outcome)).for_each(|(all, more)| all.extend(more));
    }
    let [whole, cold] =
        ["", "--memory off"].map(|memory| answers(&scratch.run(&format!("replay in.csv {flags} {memory}"))));
    for (at, kind) in KINDS.iter().enumerate() {
        assert!(whole[at].len() > 5 && whole[at] == stopping[at] && whole[at] != cold[at], "{kind}");
    }
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn workers_give_the_same_bytes_with_communities_of_any_ties() {
    SHARED.create("rounds-jobs", 2, &[]);
    let jobs = format!("--jobs {}", SHARED.url("rounds-jobs"));
    let scratch = generated(6000);
    let _worker = scratch.start(&format!("worker {jobs}"));
    let in_order = "--min-weight 2 --undirected --set spanners.algorithm=timed --set brokers.in_order=true \
                    --set reach.node=amber-00 --set reach.within=1h";
    for flags in ["", "--on weak --records all", "--memory off --on strong", in_order] {
        let replay = format!(
            "replay in.csv --window 12h --slide 6h --every 6h --analyses all{} {flags}",
            if flags == in_order { ",reach" } else { "" }
        );
        let [alone, helped] = ["", &jobs].map(|jobs| scratch.run(&format!("{replay} {jobs}")).ok());
        assert!(alone.of_type("spanners").len() > 3 && alone.out == helped.out, "{flags}");
    }
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn no_name_is_used_again_after_a_crash() {
    let rig = Rig::new("renamed", 1);
    let minutes = cliques(&[&[0..5, 10..14], &[0..5, 20..24], &[0..5, 30..34], &[40..42, 42..44]]);
    for (ticks, part) in [(2, &minutes[..3]), (3, &minutes[3..])] {
        let _killed = rig.start(&format!("{NODES} --lateness 0s --idle never"));
        SHARED.send(&rig.input, part.concat().lines().map(|line| (0, line.to_owned())));
        wait_until(
            || format!("{ticks} ticks"),
            || (communities(&SHARED.records(&rig.output), &[]).len() == ticks).then_some(()),
        );
    }
    assert_eq!(
        communities(&SHARED.records(&rig.output), &["n0", "n10", "n20", "n30"]),
        ["1 2 - -", "1 - 3 -", "4 - - 5"]
    );
}

#[test]
fn no_sentence_counts_a_spanner_that_does_nothing() {
    let joined = (0..6).chain(10..16).map(|node| format!("m n{node} {START}\n")).collect::<String>();
    let report =
        |events: &str| on_file("report --analyses spanners --set spanners.k=4", events).ok().out.replace('\n', " ");
    let said = report(&(cliques(&[&[0..6, 10..16]]).concat() + &joined));
    assert!(said.contains("Without 1 spanner, 55% of"), "{said}");
    let said = report(&cliques(&[&[0..12, 0..2]]).concat());
    assert!(said.contains("Nobody was found to cut anyone off"), "{said}");
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs TIESTREAM_DATA")]
fn one_window_has_one_answer() {
    let scratch = Scratch::new();
    let window = format!("{} --window 7d", data_file("CollegeMsg.txt.gz"));
    let (at, tick) = ("2004-05-02T13:00:00Z", "2004-05-02T00:00:00Z");
    let explorer = scratch.start(&format!("explore {window} --analyses all --listen 127.0.0.1:0"));
    let has_tick =
        || Some(ask(&explorer, &format!("ties?at={at}&limit=5000"))).filter(|ties| ties["window_end"] == tick);
    let shown = wait_until(|| "the tick".into(), has_tick);
    let labels = |ties: &[Value]| -> BTreeMap<_, _> {
        ties.iter().map(|tie| (format!("{} {}", tie["a"], tie["b"]), tie["label"].clone())).collect()
    };
    let analyze = |question: &str| scratch.run(&format!("analyze {question} {window} --at {at}"));
    let asked = analyze("ties --ties all").of_type("tie");
    assert!(asked.len() > 1000 && asked[0]["window_end"] == tick);
    assert_eq!(labels(&asked), labels(shown["ties"].as_array().unwrap()));

    let report = scratch.run(&format!("report {window} --at {at} --analyses all")).ok().out;
    let graphml = scratch.run(&format!("export {window} --until {tick} --analyses spanners")).ok().out;
    let [spanners, brokers] = ["spanners", "brokers"].map(|kind| analyze(kind).of_type(kind).remove(0));
    assert_eq!(
        [&spanners, &brokers],
        [&ask(&explorer, &format!("spanners?at={at}")), &ask(&explorer, &format!("brokers?at={at}"))]
    );
    assert_eq!(
        analyze("links").of_type("links"),
        *ask(&explorer, &format!("links?at={at}&limit=100"))["links"].as_array().unwrap()
    );
    assert_eq!(
        analyze("effectors").records()[0]["sources"],
        ask(&explorer, &format!("effectors?at={at}"))["effectors"][0]["sources"]
    );
    assert!(report.contains(&format!("A team of {} brokers", brokers["size"])), "{report}");
    for spanner in spanners["nodes"].as_array().unwrap() {
        let its = graphml.lines().find(|line| line.contains(&format!("<node id={}", spanner["node"]))).unwrap();
        assert!(its.contains("spanner_rank"), "{its}");
    }
}

#[test]
fn a_question_about_a_tick_needs_its_window_or_its_time_named() {
    let scratch = Scratch::new()
        .with("in", "a b 10\nb c 70\nc d 130\n")
        .with("stream.toml", "window.size = \"1m\"\nwindow.slide = \"1m\"\nties.refresh = \"1m\"\n");
    let ties = |flags: &str| scratch.run(&format!("analyze ties in --ties all {flags}")).fields("tie", "a b");
    assert_eq!(ties("--config stream.toml").len(), 3);
    assert_eq!(ties("--config stream.toml --at 179"), ["b c"]);
    assert_eq!(ties("--window 1m --slide 1m"), ["c d"]);
    assert_eq!(ties("--at 70"), ["a b"]);
    scratch.run("analyze ties in --window 1m --at 9999").ok().says(&["that window has no events"]);
    scratch.run("analyze ties in --at soon").fails(2, &["--at \"soon\""]);
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs TIESTREAM_DATA")]
fn the_answers_on_a_real_stream_hold_still() {
    let file = data_file("CollegeMsg.txt.gz");
    let outcome =
        Scratch::new().run(&format!("replay {file} --window 28d --every 1d --analyses spanners,brokers --ties none"));
    let kept = |kind: &str, list: &str| {
        let ids = |record: &Value| -> BTreeSet<String> {
            let nodes = record.pointer(list).unwrap().as_array().unwrap();
            nodes.iter().map(|node| node.get("node").unwrap_or(node).to_string()).collect()
        };
        let sets: Vec<_> = outcome.of_type(kind).iter().map(ids).collect();
        let shares = sets.windows(2).map(|two| (&two[0] & &two[1]).len() as f64 / (&two[0] | &two[1]).len() as f64);
        shares.sum::<f64>() / (sets.len() - 1) as f64
    };
    let shares = [kept("spanners", "/nodes"), kept("brokers", "/teams/1/nodes")];
    assert!(shares[0] >= 0.88 && shares[1] >= 0.8, "{shares:?}");
}
