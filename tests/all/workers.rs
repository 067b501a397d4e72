//! Analyses on workers.

use rdkafka::Message;
use serde_json::Value;

use crate::broker::{Broker, SHARED};
use crate::support::{Process, Scratch, parse_records, wait_until};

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
                  --set links.probability=empirical --set links.k=3 --set brokers.effort=1000 --set effectors.most_adopted=3";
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

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_reply_that_has_nowhere_to_go_holds_up_no_later_job() {
    let (scratch, jobs) = (Scratch::new().with("in", "a b 1700000000\n"), jobs_topic("lost-jobs", 1, &[]));
    let replay = format!("replay in --analyses spanners --jobs {jobs}");
    let gone = scratch.start(&replay);
    let mut job = wait_until(|| gone.log(), || SHARED.messages("lost-jobs").pop()).payload().unwrap().to_vec();
    // The body starts with two varints: the daemon, and the partition that it reads.
    let partition = 53 + job[52..].iter().take_while(|&&byte| byte >= 0x80).count();
    job[partition] = 2 * 9;
    let checksum = crc32fast::hash(&job[8..]);
    job[4..8].copy_from_slice(&checksum.to_le_bytes());
    SHARED.send("lost-jobs", [(0, job)]);
    let worker = worker(&scratch, &jobs);
    assert_eq!(scratch.run(&replay).of_type("spanners").len(), 1);
    worker.until_logged("lost a partition");
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_replay_takes_a_reply_that_comes_after_the_timeout() {
    let events: String =
        (0..600).map(|at| format!("n{} n{} 1700000000\n", at * 7 % 211, (at * at + 3) % 199)).collect();
    let (scratch, jobs) = (Scratch::new().with("in", events), jobs_topic("slow-jobs", 1, &[]));
    let worker = worker(&scratch, &jobs);
    worker.until_logged("taking jobs");
    let slow =
        "--analyses brokers --set brokers.effort=10000 --set brokers.undirected=true --set analyses.job_timeout=1s";
    let daemon = scratch.start(&format!("replay in {slow} --jobs {jobs} --listen 127.0.0.1:0"));
    worker.until_logged("starting");
    worker.signal("STOP");
    daemon.until("a second sending", |daemon| daemon.metric("tiestream_jobs_total{outcome=\"sent\"}") > Some(1.0));
    worker.signal("CONT");
    assert_eq!(daemon.wait().of_type("brokers").len(), 1);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_mistyped_topic_is_not_created_and_a_job_that_cannot_be_sent_is_skipped_in_time() {
    let (scratch, broker) = (Scratch::new(), Broker::start(&["auto.create.topics.enable=true"]));
    let mut daemon =
        scratch.start(&format!("{EACH_MINUTE} --jobs {} --set analyses.job_timeout=1s", broker.url("jobs")));
    daemon.until_logged("topic jobs does not exist");
    broker.create("jobs", 1, &[]);
    daemon.until_logged("analyses go to the workers");
    broker.kill();
    daemon.send("src,dst,time\na,b,1\n");
    daemon.close_input();
    assert!(daemon.wait().fields("skipped", "reason")[0].contains("have not taken a message in time"));
}
