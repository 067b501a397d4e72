//! `--keep` and `--notify` through SIGKILL at seeded points, while a real data set streams through a real broker.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::Value;

use crate::broker::Rig;
use crate::oracle::parse_contacts;
use crate::support::{Process, data_text, wait_until};

const SLIDE: i64 = 6 * 3600;

fn read_post(stream: &TcpStream) -> Option<Value> {
    let (mut reader, mut length) = (BufReader::new(stream), 0);
    for line in reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()) {
        length = line.to_lowercase().strip_prefix("content-length: ").map_or(length, |text| text.parse().unwrap());
    }
    let mut body = vec![0; length];
    reader.read_exact(&mut body).ok()?;
    serde_json::from_slice(&body).ok()
}

/// Its address, and the posts that it has taken. It fails one in five.
fn receiver() -> (String, Arc<Mutex<Vec<Value>>>) {
    let (listener, taken) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::<Mutex<Vec<Value>>>::default());
    let (url, posts) = (format!("http://{}/hook", listener.local_addr().unwrap()), taken.clone());
    std::thread::spawn(move || {
        for (number, mut stream) in listener.incoming().flatten().enumerate() {
            let post = read_post(&stream).filter(|_| number % 5 != 2);
            let status = if post.is_some() { 200 } else { 500 };
            posts.lock().unwrap().extend(post);
            _ = write!(stream, "HTTP/1.1 {status} -\r\nContent-Length: 0\r\nConnection: close\r\n\r\n");
        }
    });
    (url, taken)
}

pub type Strong = BTreeSet<String>;

fn tie_of(record: &Value) -> String {
    format!("{} {}", record["a"], record["b"])
}

/// Each `window` record of one graph, with the strong set that a reader has by then.
pub fn folded(records: &[Value]) -> Vec<(&Value, Strong)> {
    let (mut strong, mut ticks) = (Strong::new(), Vec::new());
    for record in records {
        match record["type"].as_str().unwrap() {
            "reset" => strong.clear(),
            "tie" if record["label"] == "strong" => _ = strong.insert(tie_of(record)),
            "tie" => _ = strong.remove(&tie_of(record)),
            "window" => ticks.push((record, strong.clone())),
            _ => {}
        }
    }
    ticks
}

/// What a route of a record's graph answers at its tick, or else why it does not.
pub fn at_tick_of(daemon: &Process, record: &Value, route: &str) -> Result<Value, String> {
    let [graph, at] = ["graph", "window_end"].map(|name| record[name].as_str().unwrap());
    let (status, body) = daemon.get(&format!("/v1/graphs/{graph}{route}?limit=5000&at={at}"));
    if status == 200 { Ok(serde_json::from_str(&body).unwrap()) } else { Err(body) }
}

pub fn strong_in(reply: &Value) -> Strong {
    reply["ties"].as_array().unwrap().iter().filter(|tie| tie["label"] == "strong").map(tie_of).collect()
}

/// `TIESTREAM_KILLS` sets how many kills there are.
#[test]
#[cfg_attr(not(all(real_kafka, real_data)), ignore = "needs Java 17, Maven and TIESTREAM_DATA")]
fn the_past_is_what_was_committed_and_every_finding_is_posted_through_any_crash() {
    let kills: usize = std::env::var("TIESTREAM_KILLS").map_or(10, |kills| kills.parse().unwrap());
    let (rig, contacts) = (Rig::new("keep", 2), parse_contacts(&data_text("CollegeMsg.txt.gz")));
    let (mut random, (url, posts)) = (rand_pcg::Pcg64Mcg::seed_from_u64(1), receiver());
    let flags = &format!(
        "--window 7d --slide 6h --every 1d --analyses spanners,changes --set analyses.backlog=2 --idle never \
         --state-dir state --set state.every=300ms --keep 1y --notify {url}"
    );
    for part in contacts.chunks(contacts.len().div_ceil(kills)) {
        rig.send(part);
        let daemon = rig.start(flags);
        let (series, count) = match random.random_range(0..3) {
            0 => ("tiestream_events_total", random.random_range(1..part.len())),
            _ => ("tiestream_commits_total", random.random_range(2..4)),
        };
        daemon.until(series, |daemon| daemon.metric(series) >= Some(count as f64));
        // This picks the moment of the fault, which nothing else waits on.
        std::thread::sleep(std::time::Duration::from_millis(random.random_range(0..120)));
    }
    let (daemon, last) = (rig.start(flags), contacts.last().unwrap().time / SLIDE * SLIDE);
    let last = *crate::oracle::ticks(&contacts, 28 * SLIDE, SLIDE, last).last().unwrap();
    let records = rig.broker.records_through(&rig.output, last);
    let of_type = |kind: &'static str| records.iter().filter(move |record| record["type"] == kind);
    assert!(of_type("reset").count() > 0 && of_type("finding").count() > 10 && of_type("spanners").count() > 5);

    daemon.until("readiness", |daemon| daemon.get("/readyz").0 == 200);
    let ticks = folded(&records);
    for (record, strong) in ticks.sample(&mut random, 100) {
        assert_eq!(at_tick_of(&daemon, record, "").as_ref(), Ok(*record));
        let ties = at_tick_of(&daemon, record, "/ties").unwrap();
        assert_eq!((&ties["total"], &strong_in(&ties)), (&record["edges"], strong));
    }
    let (last_record, _) = ticks.last().unwrap();
    let timeline = at_tick_of(&daemon, last_record, "/windows").unwrap();
    assert_eq!((&timeline["total"], &timeline["gaps"]), (&ticks.len().into(), &Value::Array(Vec::new())));
    // A round that was made up for a skipped one may share its tick with another.
    let mut rounds = BTreeMap::new();
    of_type("spanners").for_each(|record| _ = rounds.entry(record["window_end"].to_string()).or_insert(record));
    for record in rounds.into_values() {
        assert_eq!(at_tick_of(&daemon, record, "/spanners").as_ref(), Ok(record));
    }

    let sorted = |record: &Value| {
        let mut record = record.clone();
        record.sort_all_objects();
        record.to_string()
    };
    let findings: BTreeSet<String> = of_type("finding").map(sorted).collect();
    let listed = |list: &Value| list.as_array().unwrap().iter().map(sorted).collect::<BTreeSet<_>>();
    assert_eq!(listed(&at_tick_of(&daemon, last_record, "/findings").unwrap()["findings"]), findings);
    let posted = || posts.lock().unwrap().iter().flat_map(|post| listed(&post["records"])).collect::<BTreeSet<_>>();
    wait_until(
        || format!("every finding; the log is:\n{}", daemon.log()),
        || posted().is_superset(&findings).then_some(()),
    );
    assert_eq!(posted(), findings, "only what was committed is posted");
    assert!(!daemon.stop().ok().log.contains("/hook"));
}
