//! Shards and a worker on a stream whose ids and graphs never come back. What they hold must level off.
//!
//! It starts a broker of its own, and takes 30 minutes unless `TIESTREAM_MINUTES` says otherwise.

#![allow(dead_code, reason = "it borrows a part of the tests' helpers")]

#[path = "../tests/all/broker.rs"]
mod broker;
#[path = "../tests/all/oracle.rs"]
mod oracle;
#[path = "../tests/all/support.rs"]
mod support;

use std::time::{Duration, Instant};

use broker::{Broker, Rig};
use rand::{RngExt, SeedableRng};
use rdkafka::producer::BaseRecord;
use support::Process;

const RATE: u64 = 2000;
const FIGURES: [&str; 4] = ["MB", "files", "threads", "series"];

fn figures(process: &Process) -> [f64; 4] {
    let [memory, files, threads] = ["resident_memory_bytes", "open_fds", "threads"]
        .map(|name| process.metric(&format!("process_{name}")).unwrap());
    [
        (memory / 1e6).round(),
        files,
        threads,
        process.get("/metrics").1.lines().filter(|line| !line.starts_with('#')).count() as f64,
    ]
}

fn main() {
    let minutes: u64 = std::env::var("TIESTREAM_MINUTES").map_or(30, |minutes| minutes.parse().unwrap());
    let broker = Broker::start(&[]);
    let rig = Rig::on(&broker, "soak", 4);
    broker.create("jobs", 2, &[]);
    let jobs = format!("--jobs {}", broker.url("jobs"));
    let flags = format!(
        "--sharding partition --window 1m --analyses all,changes {jobs} --state-dir state --set state.every=30s"
    );
    let (daemon, worker) = (rig.start(&flags), rig.scratch.start(&format!("worker {jobs} --listen 127.0.0.1:0")));
    let (producer, mut random, started) = (broker.producer(), rand_pcg::Pcg64Mcg::seed_from_u64(1), Instant::now());
    let mut samples = Vec::new();
    for event in 1..=minutes * 60 * RATE {
        // Two graphs and a hundred ids are new in each second.
        // One graph stays, so that what is remembered of its past must level off too.
        let graph = if event.is_multiple_of(10) { 0 } else { event / (RATE / 2) + random.random_range(0..20) };
        let [src, dst] = [0; 2].map(|_| event / (RATE / 100) + random.random_range(0..60));
        let json = format!(r#"{{"graph":"g{graph}","src":"n{src}","dst":"n{dst}","item":"i{}"}}"#, src / 50);
        producer.send(BaseRecord::<(), str>::to(&rig.input).partition((graph % 4) as i32).payload(&json)).unwrap();
        producer.poll(Duration::ZERO);
        if event.is_multiple_of(RATE / 10) {
            std::thread::sleep(Duration::from_millis(event * 1000 / RATE).saturating_sub(started.elapsed()));
        }
        if event.is_multiple_of(60 * RATE) {
            daemon.get(&format!("/v1/graphs/g{}/ties", event / (RATE / 2) - 20));
            samples.push([figures(&daemon), figures(&worker)]);
            println!(
                "minute {}: {FIGURES:?} of the daemon and the worker: {:?}",
                samples.len(),
                samples[samples.len() - 1]
            );
        }
    }
    let thirds: Vec<_> = samples.chunks(samples.len().div_ceil(3)).collect();
    for (process, name) in ["daemon", "worker"].into_iter().enumerate() {
        for (figure, unit) in FIGURES.into_iter().enumerate() {
            let most: Vec<f64> = thirds
                .iter()
                .map(|third| third.iter().map(|sample| sample[process][figure]).fold(0.0, f64::max))
                .collect();
            println!("the {name}'s most {unit} in each third of the time: {most:?}");
        }
    }
    let [events, done] =
        [daemon.metric("tiestream_events_total"), worker.metric("tiestream_jobs_total{outcome=\"done\"}")]
            .map(Option::unwrap);
    println!("{events} events, {done} jobs, {} warnings", daemon.stop().ok().log.matches("WARN").count());
}
