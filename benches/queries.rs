//! What 200 queries a second cost ingestion at full speed, and how long they take.

#![allow(dead_code, reason = "it borrows a part of the tests' helpers")]

#[path = "../tests/all/support.rs"]
mod support;

use std::time::{Duration, Instant};

use support::{Process, Scratch};

const EVENTS: usize = 5_000_000;
const ROUNDS: usize = 5;
const GAP: Duration = Duration::from_millis(5);

/// Asks for the ties of the nodes with the heaviest ties until the input has been taken. Returns each reply's time.
fn query(daemon: &Process, is_done: impl Fn() -> bool) -> Vec<Duration> {
    let (mut nodes, mut latencies, mut due) = (Vec::new(), Vec::new(), Instant::now());
    while !is_done() {
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        due += GAP;
        let Some(node) = nodes.pop() else {
            let heaviest: serde_json::Value = serde_json::from_str(&daemon.get("/v1/graphs/default/ties").1).unwrap();
            nodes.extend(
                heaviest["ties"].as_array().into_iter().flatten().map(|tie| tie["a"].as_str().unwrap().to_owned()),
            );
            continue;
        };
        let started = Instant::now();
        if daemon.get(&format!("/v1/graphs/default/nodes/{node}/ties")).0 == 200 {
            latencies.push(started.elapsed());
        }
    }
    latencies
}

fn ingest(scratch: &Scratch, latencies: Option<&mut Vec<Duration>>) -> f64 {
    let mut daemon = scratch.start("run --window 7d --listen 127.0.0.1:0 --output /dev/null");
    let (mut input, mut events) = (daemon.take_input(), std::fs::File::open(scratch.path("events.csv")).unwrap());
    daemon.address();
    std::thread::scope(|scope| {
        let started = Instant::now();
        let feeding = scope.spawn(|| std::io::copy(&mut events, &mut input).unwrap());
        if let Some(latencies) = latencies {
            latencies.extend(query(&daemon, || feeding.is_finished()));
        }
        feeding.join().unwrap();
        started.elapsed().as_secs_f64()
    })
}

fn main() {
    let scratch = Scratch::new();
    scratch.run(&format!("generate forum --events {EVENTS} --start 2000-01-01 --output events.csv")).ok();
    let mut latencies = Vec::new();
    let round = |_| (ingest(&scratch, None), ingest(&scratch, Some(&mut latencies)));
    let (alone, queried): (Vec<f64>, Vec<f64>) = (0..ROUNDS).map(round).unzip();
    let rate = latencies.len() as f64 / queried.iter().sum::<f64>();
    let [alone, queried] = [alone, queried].map(|mut seconds| {
        seconds.sort_by(f64::total_cmp);
        EVENTS as f64 / seconds[ROUNDS / 2]
    });
    latencies.sort();
    println!(
        "{alone:.0} events a second alone, {queried:.0} beside {rate:.0} answers a second: {:.1}% less",
        100.0 * (1.0 - queried / alone)
    );
    println!(
        "a node's ties: median {:.1?}, p99 {:.1?}",
        latencies[latencies.len() / 2],
        latencies[latencies.len() * 99 / 100]
    );
}
