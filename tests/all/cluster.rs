//! One window over several workers and processes.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::net::TcpStream;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde_json::Value;
use tiestream::Weighting;

use crate::broker::free_port;
use crate::oracle::{self, Contact, check_records, lines, pair, parse_contacts};
use crate::replay::contacts;
use crate::support::{Outcome, Process, Scratch, data_file, data_text};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");

/// The flag that names so many processes.
pub fn cluster_of(processes: usize) -> String {
    let addresses: Vec<_> = (0..processes).map(|_| format!("127.0.0.1:{}", free_port())).collect();
    format!("--cluster {}", addresses.join(","))
}

fn start_peers(scratch: &Scratch, cluster: &str) -> Vec<Process> {
    let start = |index| scratch.start(&format!("peer {cluster} --index {index} --listen 127.0.0.1:0"));
    (1..cluster.split(',').count()).map(start).collect()
}

/// Contacts of two graphs with the same names. Each is up to `delay` seconds behind its place.
fn random_stream(seed: u64, nodes: u32, delay: i64) -> Vec<(&'static str, Contact)> {
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    let mut time = 1_700_000_000;
    let event = |_| {
        time += if random.random_ratio(1, 200) { 40 } else { random.random_ratio(1, nodes / 2).into() };
        let src = random.random_range(0..nodes).min(random.random_range(0..nodes));
        let dst = (src + random.random_range(1..nodes)) % nodes;
        let contact = Contact {
            src: format!("n{src}"),
            dst: format!("n{dst}"),
            time: time - random.random_range(0..=delay),
            weight: [0.25, 1.0, 3.0, 1000.0][random.random_range(0..4)],
        };
        (["east", "west"][usize::from(random.random_ratio(1, 4))], contact)
    };
    (0..400).map(event).collect()
}

fn csv(stream: &[(&str, Contact)]) -> String {
    let row = |(graph, Contact { src, dst, time, weight }): &(_, _)| format!("{graph},{src},{dst},{time},{weight}\n");
    "graph,src,dst,time,weight\n".to_owned() + &stream.iter().map(row).collect::<String>()
}

fn millionths(weight: &Value) -> u128 {
    (weight.as_f64().unwrap() * 1e6).round() as u128
}

/// The output of one worker, which 2, 3 and 5 must repeat.
fn on_any_workers(command: &str, input: &str) -> Outcome {
    let run =
        |workers| Scratch::new().pipe(&format!("{command} --verify {} --workers {workers}", cluster_of(1)), input);
    let first = run(1).ok();
    for workers in [2, 3, 5] {
        assert!(run(workers).ok().out == first.out, "{command} on {workers} workers");
    }
    first
}

const WEIGHTINGS: [Weighting; 4] = [Weighting::Count, Weighting::Sum, Weighting::Decay, Weighting::Unit];

#[test]
fn every_tick_agrees_with_the_oracle_on_any_number_of_workers() {
    for seed in 0..16 {
        let weighting = WEIGHTINGS[seed as usize % 4];
        let nodes = [5, 6, 12, 40][seed as usize / 4];
        let stream = random_stream(seed, nodes, 0);
        let algorithm = if seed % 5 == 4 { "pricing" } else { "refined" };
        let command = format!(
            "run --window 8s --slide 2s --lateness 0s --weight {weighting} --set window.decay_scale=4s --ties all \
             --set ties.algorithm={algorithm}"
        );
        let mut ties = BTreeMap::new();
        let mut ticks = 0;
        for record in on_any_workers(&command, &csv(&stream)).records() {
            if record["type"] == "tie" {
                let ends = pair(record["a"].as_str().unwrap(), record["b"].as_str().unwrap());
                ties.insert(ends, (millionths(&record["weight"]), record["label"] == "strong"));
                continue;
            }
            let end = oracle::seconds(&record["window_end"]);
            let held =
                stream.iter().filter(|(graph, it)| record["graph"] == *graph && (end - 8..end).contains(&it.time));
            let edges = oracle::aggregate(held.map(|(_, contact)| contact), weighting, 4.0);
            assert_eq!(edges, ties.iter().map(|(ends, &(weight, _))| (ends.clone(), weight)).collect(), "{record}");
            ties.retain(|_, &mut (_, is_strong)| is_strong);
            assert_eq!(oracle::wedges(ties.keys(), &edges), BTreeSet::new(), "{record}");
            let weak = edges.values().sum::<u128>() - ties.values().map(|(weight, _)| weight).sum::<u128>();
            let bound = millionths(&record["lower_bound"]);
            assert!(weak == millionths(&record["weak_weight"]) && weak <= 2 * bound, "{record}");
            assert!(edges.len() > 10 || bound <= oracle::optimum(&edges), "{record}");
            ties.clear();
            ticks += 1;
        }
        assert!(ticks > 10);
    }
}

/// All that a window holds, whatever its labels.
fn contents(outcome: &Outcome) -> Vec<String> {
    let mut rows = outcome.fields("window", "window_end graph events nodes edges");
    rows.extend(outcome.fields("tie", "window_end graph a b weight"));
    rows.sort();
    rows
}

#[test]
fn late_events_count_as_on_one_machine() {
    for (seed, weighting) in (100..).zip(WEIGHTINGS) {
        let input = csv(&random_stream(seed, 9, 12));
        let command = format!("run --window 8s --slide 2s --lateness 1s --weight {weighting} --ties all");
        let single = Scratch::new().pipe(&command, &input).says(&["late"]);
        assert_eq!(contents(&on_any_workers(&command, &input)), contents(&single), "{weighting}");
    }
}

#[test]
fn processes_give_the_bytes_of_threads_and_the_analyses_of_one_machine() {
    let stream = contacts(5000);
    let scratch = Scratch::new().with("in", lines(&stream));
    let command = "replay in --window 20m --slide 5m --every 20m --analyses brokers,spanners";
    let cluster = cluster_of(3);
    let peers = start_peers(&scratch, &cluster);
    let spread = scratch.run(&format!("{command} {cluster} --workers 2"));
    check_records(&spread.records(), &stream, 1200, 300);
    assert!(spread.out == scratch.run(&format!("{command} {}", cluster_of(1))).out);
    let single = scratch.run(command);
    for kind in ["brokers", "spanners"] {
        let sizes = |outcome: &Outcome| outcome.fields(kind, "window_end graph");
        assert!(!sizes(&single).is_empty() && sizes(&spread) == sizes(&single), "{kind}");
    }
    // The peers serve the next replay too.
    let skipping = scratch.run(&format!("{command} {cluster} --set limits.gathered_events=10"));
    assert!(skipping.of_type("brokers").is_empty());
    assert!(skipping.of_type("skipped")[0].to_string().contains("raise limits.gathered_events"));
    for peer in peers {
        let is_back = |log: &str| log.splitn(3, "starts again").nth(2).is_some_and(|rest| rest.contains("waiting for"));
        peer.until("the wait for a third replay", |peer| is_back(&peer.log()));
        peer.stop().ok();
    }
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs TIESTREAM_DATA")]
fn real_streams_keep_the_single_engines_strong_weight() {
    for stream in [
        "CollegeMsg.txt.gz --window 7d",
        "email-Eu-core-temporal.txt.gz --window 30d --slide 10d",
        "highschool2013.csv.gz --window 1d --columns time,src,dst",
        "primaryschool.csv.gz --window 1h --slide 20m",
    ] {
        let weight = |flags: &str| -> u128 {
            let outcome = Scratch::new().run(&format!("replay {} --ties none {flags}", data_file(stream)));
            outcome.of_type("window").iter().map(|record| millionths(&record["strong_weight"])).sum()
        };
        let [single, spread] = [weight(""), weight(&cluster_of(1))];
        assert!(single > 0 && 100 * spread >= 99 * single, "{stream}: {spread} of {single}");
    }
    let flags = format!("--window 7d {} --workers 2", cluster_of(1));
    let outcome = Scratch::new().run(&format!("replay {} {flags}", data_file("CollegeMsg.txt.gz")));
    check_records(&outcome.records(), &parse_contacts(&data_text("CollegeMsg.txt.gz")), 7 * 86_400, 86_400);
}

#[test]
fn the_number_of_processes_may_change_between_runs() {
    let scratch = Scratch::new();
    let stream = contacts(8000);
    let mut records = Vec::new();
    // The first run is one machine's.
    for (part, processes) in stream.chunks(2000).zip([0, 3, 1, 2]) {
        let cluster = if processes == 0 { String::new() } else { cluster_of(processes) };
        let _peers = start_peers(&scratch, &cluster);
        let mut daemon =
            scratch.start(&format!("run --window 1h --slide 10m --state-dir state --listen 127.0.0.1:0 {cluster}"));
        daemon.send(lines(part));
        daemon.until_metric("tiestream_events_total", part.len() as f64);
        records.extend(daemon.stop().records());
    }
    assert!(check_records(&records, &stream, 3600, 600) > 1_700_007_000);
    scratch.run("run --window 1h --slide 10m --state-dir state").fails(1, &["--cluster"]);
}

/// Every later release must pass this. See the fixture's README.
#[test]
fn a_checkpoint_in_parts_opens_whole() {
    let read = |name: &str| std::fs::read(format!("{FIXTURES}/{name}")).unwrap();
    let mut scratch = Scratch::new().with("state/checkpoint", read("format-3/checkpoint"));
    for part in std::fs::read_dir(format!("{FIXTURES}/format-3/parts")).unwrap() {
        let name = format!("parts/{}", part.unwrap().file_name().display());
        scratch = scratch.with(&format!("state/{name}"), read(&format!("format-3/{name}")));
    }
    let [before, after] =
        ["before", "after"].map(|name| String::from_utf8(read(&format!("format-1/{name}.csv"))).unwrap());
    let run = "run --window 1h --slide 10m --weight sum --ties all";
    let resumed = scratch.pipe(&format!("{run} --state-dir state --verify {} --workers 3", cluster_of(1)), &after);
    let straight = Scratch::new().pipe(run, before + after.split_once('\n').unwrap().1);
    let [found, expected] = [&resumed.says(&["from the checkpoint"]), &straight].map(contents);
    // The reset restates only the strong ties of the checkpoint's own tick.
    let [found, expected] = [&found, &expected].map(|rows| {
        let tick = &found[0][..20];
        rows.iter().filter(|row| !row.starts_with(tick) && row.as_str() > tick).collect::<Vec<_>>()
    });
    assert!(found.len() > 50);
    assert_eq!(found, expected);
}

#[test]
fn a_nodes_owner_answers_though_the_graph_is_too_large_to_gather() {
    let scratch = Scratch::new();
    let cluster = cluster_of(2);
    let peers = start_peers(&scratch, &cluster);
    let flags = "--window 1h --slide 10s --lateness 0s --listen 127.0.0.1:0 --set limits.gathered_events=1";
    let mut daemon = scratch.start(&format!("run {flags} {cluster}"));
    daemon.send("a b 1700000000\na b 1700000001\nb c 1700000002\nc d 1700000010\n");
    daemon.until("the tick", |daemon| daemon.get("/v1/graphs/default/nodes/b/ties").0 == 200);
    let reply: Value = serde_json::from_str(&daemon.get("/v1/graphs/default/nodes/b/ties").1).unwrap();
    let ties = r#"[{"node":"a","weight":2,"label":"strong"},{"node":"c","weight":1,"label":"weak"}]"#;
    assert_eq!(reply["ties"], serde_json::from_str::<Value>(ties).unwrap());
    assert_eq!(daemon.get("/v1/graphs/default/nodes/z/ties").0, 404);
    assert!(daemon.get("/v1/graphs/default/picture").1.contains("limits.gathered_events"));
    let edges = |process: &Process| process.metric("tiestream_cluster_edges").unwrap();
    assert_eq!(edges(&daemon) + edges(&peers[0]), 2.0);
    assert!(peers[0].metric("tiestream_cluster_exchanges_total") > Some(0.0));

    // Standard input cannot be read again.
    drop(peers);
    daemon.wait().fails(1, &["process 1 at 127.0.0.1:", "so this process stops"]);
}

#[test]
fn a_frozen_process_counts_as_lost_and_one_that_starts_again_keeps_its_name() {
    let scratch = Scratch::new();
    let cluster = format!("{} --set cluster.timeout=2s", cluster_of(2));
    let peers = start_peers(&scratch, &cluster);
    let mut daemon =
        scratch.start(&format!("run --window 1h --slide 10s --lateness 0s --listen 127.0.0.1:0 {cluster}"));
    daemon.send("a b 1700000000\nb c 1700000010\n");
    daemon.until("a tick", |daemon| daemon.out().contains("2023-11-14T22:13:30Z"));
    peers[0].signal("STOP");
    daemon.until_logged("so this process stops");
    daemon.wait().fails(1, &["process 1 at 127.0.0.1:", "silent for 2 s, so it is frozen or cut off"]);
    peers[0].signal("CONT");
    peers[0].until("its new start", |peer| {
        peer.log().split("starts again").nth(1).is_some_and(|it| it.contains("waiting for process 0"))
    });
    assert_eq!(std::fs::read_to_string(format!("/proc/{}/comm", peers[0].id())).unwrap(), "tiestream\n");
}

#[test]
fn only_a_process_with_the_secret_may_join() {
    let scratch = Scratch::new().with("in", lines(&contacts(3000)));
    let [secret, other] = ["a", "b"].map(|letter| format!("--set cluster.secret={}", letter.repeat(32)));
    let cluster = cluster_of(3);
    let replay = "replay in --window 1m --slide 10s";
    let first = scratch.start(&format!("{replay} {cluster} {secret}"));
    scratch.run(&format!("peer {cluster} --index 1 {other}")).fails(2, &["does not fit", "another cluster.secret"]);
    first.until_logged("process 1 is refused: it has another cluster.secret");
    scratch.run(&format!("peer {cluster} --index 1")).fails(2, &["it has a cluster.secret, and this has no secret"]);
    let _peers = start_peers(&scratch, &format!("{cluster} {secret}"));
    let outcome = first.wait().ok();
    assert!(outcome.out == scratch.run(&format!("{replay} {}", cluster_of(1))).ok().out);

    let shown = scratch.run(&format!("check-config --set cluster.addresses=192.0.2.1:7100 {secret}")).ok().out;
    assert!(shown.contains("secret = \"(hidden)\"") && !shown.contains("aaaa"));
    let short = scratch.run(&format!("{replay} {cluster} --set cluster.secret=hunter2"));
    assert!(!short.fails(2, &["under 32 characters"]).log.contains("hunter2"));
}

#[test]
fn strangers_and_misfits_are_turned_away() {
    let scratch = Scratch::new().with("in", lines(&contacts(100)));
    let cluster = cluster_of(2);
    let first = scratch.start(&format!("replay in --window 1m --slide 10s {cluster}"));
    first.until_logged("waiting for process 1");
    let address = cluster["--cluster ".len()..].split(',').next().unwrap();
    let greeting = br#"{"release":"0.0.1/0","addresses":[],"index":1,"workers":1}"#;
    let older = [&b"TIECLSTR"[..], &(greeting.len() as u32).to_le_bytes(), greeting].concat();
    let _open = [&b""[..], b"GET / HTTP/1.0\r\n\r\n", b"TIEC", b"TIECLSTR\xff\xff\xff\xff{", &older].map(|bytes| {
        let mut socket = TcpStream::connect(address).unwrap();
        socket.write_all(bytes).unwrap();
        socket
    });
    first.until_logged("0.0.1/0");
    let longer = format!("peer {cluster},127.0.0.1:{} --index 1", free_port());
    scratch.run(&longer).fails(2, &["does not fit", "give all the same list"]);
    let _peers = start_peers(&scratch, &cluster);
    check_records(&first.wait().records(), &contacts(100), 60, 10);

    for (arguments, words) in [
        ("check-config --set cluster.addresses=192.0.2.1:7100", "cluster.allow_unauthenticated=true"),
        ("replay in --cluster localhost", "host:port"),
        ("replay in --workers 2", "pass --cluster too"),
        ("peer", "--index 1"),
    ] {
        scratch.run(arguments).fails(2, &[words]);
    }
    scratch.run("check-config --set cluster.addresses=192.0.2.1:7100 --set cluster.allow_unauthenticated=true").ok();
}
