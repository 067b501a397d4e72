//! What sharding costs, how long a shard takes to move, and how much of a job is transport. It starts a broker.

#![allow(dead_code, reason = "it borrows a part of the tests' helpers")]

#[path = "../tests/all/broker.rs"]
mod broker;
#[path = "../tests/all/oracle.rs"]
mod oracle;
#[path = "../tests/all/support.rs"]
mod support;

use std::time::{Duration, Instant};

use broker::{Broker, Rig};
use support::Process;

/// Asking seldom leaves the cores to the daemon.
fn wait_for(process: &Process, series: &str, least: f64) {
    while process.metric(series) < Some(least) {
        assert!(!process.log().contains("error:"), "{}", process.log());
        std::thread::sleep(Duration::from_millis(40));
    }
}

/// Fills the input, and returns how many of the events are no self-loops.
fn fill(rig: &Rig, flags: &str) -> f64 {
    rig.scratch.run(&format!("generate forum {flags} --output {}", rig.broker.url(&rig.input))).ok();
    let rows = rig.scratch.run(&format!("generate forum {flags} --output-format csv")).ok().out;
    rows.lines().skip(1).filter(|row| row.split(',').nth(1) != row.split(',').nth(2)).count() as f64
}

fn cost_of_sharding(broker: &Broker) {
    let rig = Rig::on(broker, "cost", 8);
    let events = fill(&rig, "--events 4000000 --graphs 200");
    for (round, sharding) in ["merged", "partition"].into_iter().cycle().take(6).enumerate() {
        broker.create(&format!("cost-{round}"), 8, &[]);
        let (output, started) = (broker.url(&format!("cost-{round}")), Instant::now());
        let daemon = rig.start(&format!("--window 7d --sharding {sharding} --output {output}"));
        // The last few wait for `--lateness`, in case an emptied partition has earlier ones.
        wait_for(&daemon, "tiestream_events_total", 0.999 * events);
        let [cpu, memory, threads] = ["cpu_seconds_total", "resident_memory_bytes", "threads"]
            .map(|name| daemon.metric(&format!("process_{name}")).unwrap());
        daemon.stop().ok();
        let (rate, memory) = (events / started.elapsed().as_secs_f64(), memory / 1e6);
        println!("{sharding}: {rate:.0} events a second, {cpu} s of processor, {memory:.0} MB, {threads} threads");
    }
}

fn time_to_move(broker: &Broker, events: usize) {
    let rig = Rig::on(broker, &format!("move-{events}"), 1);
    let (used, flags) = (fill(&rig, &format!("--events {events}")), "--window 365d --sharding partition");
    let first = rig.start(flags);
    wait_for(&first, "tiestream_events_total", used);
    first.stop().ok();
    let (second, ready) = (rig.start(flags), "tiestream_shard_ready{shard=\"0\"}");
    wait_for(&second, ready, 1.0);
    let third = rig.start(flags);
    wait_for(&third, "tiestream_ready", 1.0);
    let started = Instant::now();
    second.signal("TERM");
    wait_for(&third, ready, 1.0);
    let (seconds, edges) = (started.elapsed().as_secs_f64(), third.metric("tiestream_edges").unwrap());
    println!("a shard of {events} events and {edges} edges moves in {seconds:.2} s");
}

fn share_of_transport(broker: &Broker, events: usize) {
    let rig = Rig::on(broker, &format!("jobs-{events}"), 4);
    let jobs = format!("--jobs {} --listen 127.0.0.1:0", broker.url(&rig.input));
    let worker = rig.scratch.start(&format!("worker {jobs}"));
    wait_for(&worker, "tiestream_ready", 1.0);
    let rows = rig.scratch.run(&format!("generate forum --events {events} --rate 1000 --output-format csv")).ok().out;
    let computed = || worker.metric("tiestream_job_seconds_total{stage=\"compute\"}").unwrap();
    for analysis in ["spanners", "brokers", "effectors", "links"] {
        let (before, mut daemon) =
            (computed(), rig.scratch.start(&format!("run {jobs} --slide 1d --ties none --analyses {analysis}")));
        daemon.send(&rows);
        daemon.send("1704153610,a,b\n");
        wait_for(&daemon, &format!("tiestream_analyses_total{{analysis=\"{analysis}\",outcome=\"done\"}}"), 1.0);
        let round = format!("analysis_duration_seconds_sum{{analysis=\"{analysis}\"}}");
        let [seconds, edges, bytes, sent] = [&round, "edges", "job_bytes_total", "jobs_total{outcome=\"sent\"}"]
            .map(|name| daemon.metric(&format!("tiestream_{name}")).unwrap());
        let (share, each) = (100.0 * (1.0 - (computed() - before) / seconds), bytes / sent / edges);
        println!(
            "{analysis} of {edges} edges: {sent} jobs of {each:.1} bytes an edge, {seconds:.2} s, {share:.0}% in transport"
        );
    }
}

fn main() {
    let broker = Broker::start(&[]);
    cost_of_sharding(&broker);
    [30_000, 300_000, 3_000_000].into_iter().for_each(|events| time_to_move(&broker, events));
    [200_000, 2_000_000].into_iter().for_each(|events| share_of_transport(&broker, events));
}
