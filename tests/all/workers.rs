//! Analyses on workers.

use serde_json::Value;

use crate::broker::SHARED;
use crate::support::{Process, Scratch, parse_records};

fn worker(scratch: &Scratch, jobs: &str) -> Process {
    scratch.start(&format!(
        "worker --jobs {jobs} --listen 127.0.0.1:0 --log-level debug --set kafka.consumer.session.timeout.ms=3000"
    ))
}

fn jobs_topic(name: &str, partitions: usize, settings: &[(&str, &str)]) -> String {
    SHARED.create(name, partitions, settings);
    SHARED.url(name)
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn workers_killed_in_mid_job_give_the_bytes_of_one_process() {
    // Messages this small cut every snapshot into several chunks.
    let jobs = jobs_topic("killed-jobs", 4, &[("max.message.bytes", "6000")]);
    let line = |at: u64| {
        format!(
            "g{},n{},n{},{},{},topic{}\n",
            at % 7 / 6,
            at * 7 % 401,
            (at * at + 3) % 397,
            1_700_000_000 + at,
            at % 5 + 1,
            at % 11
        )
    };
    let events = "graph,src,dst,time,weight,item\n".to_owned() + &(0..9000).map(line).collect::<String>();
    let communities = (0..401).map(|node| format!("n{node},c{}\n", node % 9)).collect::<String>();
    let scratch = Scratch::new().with("in", events).with("teams", communities);
    let replay = "replay in --window 1h --slide 30m --every 30m --weight sum --analyses all --set spanners.communities=teams \
                  --set links.probability=empirical --set links.k=3 --set brokers.effort=1000 --set effectors.items=3";
    let expected = scratch.run(replay).ok().out;
    assert!(["link_report", "\"rho\"", "\"effectors\""].iter().all(|word| expected.contains(word)));

    SHARED.send("killed-jobs", [(0, "not a job")]);
    let (elsewhere, daemon) = (Scratch::new(), scratch.start(&format!("{replay} --jobs {jobs}")));
    for analysis in ["brokers", "links", "effectors"] {
        let doomed = worker(&elsewhere, &jobs);
        doomed.until_logged(&format!("starting \"{analysis}\""));
    }
    let survivors = [worker(&elsewhere, &jobs), worker(&elsewhere, &jobs)];
    assert!(daemon.wait().ok().out == expected);
    let logs = survivors.map(|worker| worker.stop().ok().log).concat();
    assert!(logs.contains("\"links\", share 3 of 4") && logs.contains("\"effectors\", share 2 of 3"), "{logs}");
}

fn analyses(daemon: &Process) -> Vec<String> {
    let show = |record: &Value| {
        format!("{} {}", &record["window_end"].as_str().unwrap()[14..16], record["reason"].as_str().unwrap_or("done"))
    };
    parse_records(&daemon.out()).iter().filter(|record| record["type"] != "window").map(show).collect()
}

const EACH_MINUTE: &str =
    "run --window 10m --every 1m --lateness 0s --ties none --analyses spanners --listen 127.0.0.1:0";

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn without_workers_the_backlog_is_bounded_and_stale_jobs_are_skipped() {
    let (scratch, jobs) = (Scratch::new(), jobs_topic("stale-jobs", 1, &[]));
    let mut daemon = scratch.start(&format!("{EACH_MINUTE} --jobs {jobs}"));
    daemon.send(
        "src,dst,time\n".to_owned()
            + &(0..6).map(|minute| format!("a,b{minute},{}\n", 60 * minute)).collect::<String>(),
    );
    daemon.until("three stale jobs", |daemon| analyses(daemon).len() == 3);
    daemon.until_metric("tiestream_jobs_total{outcome=\"sent\"}", 1.0);
    let worker = worker(&scratch, &jobs);
    daemon.until("two results", |daemon| analyses(daemon).len() == 5);
    let stale = |minute| format!("0{minute} a newer snapshot has made it stale");
    assert_eq!(analyses(&daemon), [stale(2), stale(3), stale(4), "01 done".into(), "05 done".into()]);
    assert!(daemon.get("/v1/graphs/default/spanners").1.contains("00:05:00Z"));
    worker.until_metric("tiestream_jobs_total{outcome=\"done\"}", 2.0);
    assert_eq!(worker.get("/readyz").0, 200);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_job_that_nobody_takes_is_skipped_and_then_passed_over() {
    let (scratch, jobs) = (Scratch::new(), jobs_topic("late-jobs", 1, &[]));
    let outcome =
        scratch.pipe(&format!("{EACH_MINUTE} --jobs {jobs} --set analyses.job_timeout=1s"), "src,dst,time\na,b,1\n");
    assert_eq!(outcome.fields("skipped", "reason"), ["no worker has answered within analyses.job_timeout (1s)"]);
    worker(&scratch, &jobs).until_metric("tiestream_jobs_total{outcome=\"expired\"}", 1.0);
    scratch.run("worker").fails(2, &["--jobs kafka://"]);
}
