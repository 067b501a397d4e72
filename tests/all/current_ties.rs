//! `--current-ties`, and what else an output topic's policy means.

use std::collections::{BTreeMap, BTreeSet};

use rdkafka::Message;
use serde_json::{Value, json};

use crate::broker::{Broker, Rig, SHARED};
use crate::replay::contacts;
use crate::support::{Scratch, wait_until};

pub const COMPACTED: &[(&str, &str)] = &[
    ("cleanup.policy", "compact"),
    ("segment.ms", "100"),
    ("min.cleanable.dirty.ratio", "0"),
    ("delete.retention.ms", "100"),
];

/// The keys of the ties that folding these records leaves strong.
pub fn strong_set(records: &[Value]) -> BTreeSet<String> {
    let mut strong = BTreeMap::new();
    for record in records {
        let key = json!([record["graph"], record["a"], record["b"]]).to_string();
        match (record["type"].as_str().unwrap(), record["label"] == "strong") {
            ("reset", _) => strong.retain(|_, graph| *graph != &record["graph"]),
            ("tie", true) => _ = strong.insert(key, &record["graph"]),
            ("tie", false) => _ = strong.remove(&key),
            _ => {}
        }
    }
    strong.into_keys().collect()
}

/// What compaction would leave of a topic: each key's last record in each partition, unless that is a tombstone.
pub fn current(broker: &Broker, topic: &str, partitions: i32) -> Vec<String> {
    let mut keys = Vec::new();
    for partition in 0..partitions {
        let mut last = BTreeMap::new();
        for message in broker.messages_in(topic, partition) {
            let record = message.payload().map(|json| serde_json::from_slice::<Value>(json).unwrap());
            last.insert(String::from_utf8(message.key().unwrap().into()).unwrap(), record);
        }
        for (key, record) in last.into_iter().filter_map(|(key, record)| Some((key, record?))) {
            assert_eq!(strong_set(&[record]), [key.clone()].into());
            keys.push(key);
        }
    }
    keys.sort();
    keys
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn the_topic_holds_the_strong_set_whatever_changes_between_runs() {
    let (rig, contacts) = (Rig::new("current", 2), contacts(7000));
    SHARED.create("current-ties", 1, COMPACTED);
    let ties = format!("--current-ties {}", SHARED.url("current-ties"));
    let mut parts = contacts.chunks(1000);
    let mut run = |flags: &str, partitions: i32| {
        let part = parts.next().unwrap();
        rig.send(part);
        let daemon = rig.start(&format!("--idle never --lateness 0s {flags}"));
        rig.output_for(&part[..part.len() - 2]);
        let log = daemon.stop().ok().log;
        let records = SHARED.records(&rig.output);
        let last = records.iter().rfind(|record| record["type"] == "window").unwrap();
        let found = current(&SHARED, "current-ties", partitions);
        if flags.contains("--current-ties") {
            assert!(!found.is_empty() && last["strong_edges"] == found.len(), "{flags}: {log}");
        }
        (found, records, log)
    };
    let agrees =
        |(found, records, _): (Vec<String>, Vec<Value>, String)| assert!(found.iter().eq(&strong_set(&records)));

    agrees(run(&format!("{ties} --state-dir state"), 1));
    // It misses a run, which leaves a checkpoint that looks right.
    run("--state-dir state", 1);
    agrees(run(&format!("{ties} --state-dir state"), 1));
    SHARED.grow("current-ties", 3);
    agrees(run(&format!("{ties} --set ties.refresh=5m"), 3));

    let (found, records, _) = run(&format!("{ties} --ties strong"), 3);
    let last = &records.iter().rfind(|record| record["type"] == "window").unwrap()["window_end"];
    let listed: Vec<Value> = records.iter().filter(|record| record["window_end"] == *last).cloned().collect();
    assert!(found.iter().eq(&strong_set(&listed)));
    let before = records.len();
    let (_, records, _) = run(&format!("{ties} --ties none"), 3);
    assert!(records[before..].iter().all(|record| record["type"] != "tie"));

    SHARED.delete("current-ties");
    SHARED.create("current-ties", 2, &[]);
    let (found, records, log) = run(&ties, 2);
    assert!(log.contains("topic current-ties is not compacted"), "{log}");
    agrees((found, records, log));
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn shards_share_the_topic_and_a_few_threads_each_and_mend_only_their_own_ties() {
    let (rig, contacts) = (Rig::new("current-shards", 4), contacts(1200));
    SHARED.create("current-shards-ties", 1, COMPACTED);
    let flags = format!("--sharding partition --idle never --current-ties {}", SHARED.url("current-shards-ties"));
    for part in contacts.chunks(600) {
        let json = |graph, contact: &crate::oracle::Contact| {
            (graph, json!({"graph": graph, "src": contact.src, "dst": contact.dst, "time": contact.time}).to_string())
        };
        SHARED.send(&rig.input, (0..4).flat_map(|graph| part.iter().map(move |contact| json(graph, contact))));
        let daemon = rig.start(&flags);
        daemon.until_metric("tiestream_events_total", 4.0 * part.len() as f64);
        // Beside the pools, which have a thread for each core, the process shares about twenty.
        let most = 4 * 9 + 22 + 2 * std::thread::available_parallelism().unwrap().get();
        daemon.until("few threads", |daemon| daemon.metric("process_threads") <= Some(most as f64));
        daemon.stop().ok();
        let strong = strong_set(&SHARED.records(&rig.output));
        assert!(strong.len() > 4 && current(&SHARED, "current-shards-ties", 1).iter().eq(&strong));
    }
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_compacted_output_is_warned_of_and_another_reading_is_refused() {
    let rig = Rig::new("policy", 1);
    SHARED.create("policy-compacted", 1, COMPACTED);
    let contacts = contacts(600);
    rig.send(&contacts);
    let output = format!("--output {}", SHARED.url("policy-compacted"));
    rig.start(&output).until_logged("topic policy-compacted is compacted");

    let daemon = rig.start("--state-dir state");
    rig.check(&contacts);
    let other = format!("--state-dir state --where src!={}", contacts[599].src);
    rig.start(&other).wait().fails(2, &["other --where"]);
    let log = daemon.stop().ok().log;
    assert!(!log.contains("compacted"), "{log}");

    let daemon = rig.start(&format!("{other} --set state.allow_new_reading=true --idle never"));
    let rebuilt =
        || Some(SHARED.records(&rig.output)).filter(|records| records.iter().any(|record| record["type"] == "reset"));
    wait_until(|| daemon.log(), rebuilt);
    daemon.stop().ok().says(&["read otherwise", "rebuilding the window"]);
}

#[test]
fn settings_that_cannot_work_are_refused_by_name() {
    let check = |flags: &str| Scratch::new().run(&format!("check-config --input kafka://127.0.0.1:1/in {flags}"));
    let to_topic = "--output kafka://127.0.0.1:1/out";
    check("--current-ties kafka://127.0.0.1:1/ties").fails(2, &["must be topics"]);
    check(&format!("{to_topic} --current-ties kafka://127.0.0.1:2/ties")).fails(2, &["two clusters"]);
    check(&format!("{to_topic} --current-ties kafka://127.0.0.1:1/out")).fails(2, &["nothing else"]);

    let sasl = |settings: &str| {
        check(
            &format!("security.protocol=sasl_ssl {settings}")
                .split_whitespace()
                .map(|one| format!("--set kafka.{one} "))
                .collect::<String>(),
        )
    };
    if !cfg!(feature = "kerberos") {
        sasl("").fails(2, &["GSSAPI", "--features kerberos"]);
    }
    sasl("sasl.mechanism=AWS_MSK_IAM").fails(2, &["AWS_MSK_IAM", "token.command"]);
    sasl("sasl.mechanism=OAUTHBEARER").fails(2, &["needs tokens"]);
    sasl("sasl.mechanism=OAUTHBEARER sasl.oauthbearer.token.endpoint.url=http://127.0.0.1:1").fails(2, &["client.id"]);
    sasl("sasl.mechanism=PLAIN sasl.oauthbearer.token.command=true").fails(2, &["no effect"]);
    sasl("sasl.mechanism=OAUTHBEARER sasl.oauthbearer.token.command=true").ok();

    let refused = check("--schema-registry https://me:s3cr3t@127.0.0.1:1").fails(2, &["password"]);
    let shown =
        check("--schema-registry https://127.0.0.1:1 --set registry.username=me --set registry.password=s3cr3t").ok();
    assert!(!(refused.log + &shown.out).contains("s3cr3t"));
    check("--schema missing.avsc").fails(2, &["missing.avsc"]);
}
