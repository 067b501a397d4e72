//! Instances that share the partitions of a topic.

use std::collections::{BTreeMap, BTreeSet};

use rand::{RngExt, SeedableRng};
use serde_json::Value;

use crate::broker::{Rig, SHARED};
use crate::kafka_history::{at_tick_of, folded, strong_in};
use crate::oracle::{Contact, check_records, seconds};
use crate::support::{Process, Scratch, wait_until};

const SHARDED: &str = "--sharding partition --set kafka.consumer.session.timeout.ms=4000";
const START: i64 = 1_699_999_800;

fn shards_of(instance: &Process) -> BTreeSet<u64> {
    let status: Value = serde_json::from_str(&instance.get("/v1/status").1).unwrap();
    let ready = status["shards"].as_array().unwrap().iter().filter(|shard| shard["ready"] == true);
    ready.map(|shard| shard["shard"].as_u64().unwrap()).collect()
}

/// Waits until the instances hold each shard once, and about as many each.
#[track_caller]
fn settle(instances: &[&Process], shards: usize) -> Vec<BTreeSet<u64>> {
    let logs = || instances.iter().map(|instance| instance.log()).collect::<Vec<_>>().join("\n--\n");
    wait_until(logs, || {
        std::thread::sleep(std::time::Duration::from_millis(20));
        let held: Vec<_> = instances.iter().map(|instance| shards_of(instance)).collect();
        let counts = [held.iter().flatten().count(), BTreeSet::from_iter(held.iter().flatten()).len()];
        (counts == [shards; 2] && held.iter().all(|own| own.len() >= shards / instances.len())).then_some(held)
    })
}

fn message(graph: &str, Contact { src, dst, time, .. }: &Contact) -> String {
    format!(r#"{{"graph":"{graph}","src":"{src}","dst":"{dst}","time":{time}}}"#)
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn every_tick_appears_once_while_instances_come_die_and_freeze() {
    const GRAPHS: usize = 200;
    const PHASE: i64 = 300;
    let (rig, mut random) = (Rig::new("shards", 8), rand_pcg::Pcg64Mcg::seed_from_u64(9));
    let (mut sent, mut phases) = (vec![Vec::new(); GRAPHS], 0..);
    let mut send = || {
        let (from, mut messages) = (START + PHASE * phases.next().unwrap(), Vec::new());
        for (time, graph) in
            (from..from + PHASE).step_by(10).flat_map(|time| (0..GRAPHS).map(move |graph| (time, graph)))
        {
            let src = random.random_range(0..9);
            let contact = Contact {
                src: src.to_string(),
                dst: ((src + random.random_range(1..9)) % 9).to_string(),
                time,
                weight: 1.0,
            };
            messages.push((graph % 8, message(&format!("g{graph}"), &contact)));
            sent[graph].push(contact);
        }
        rig.broker.send(&rig.input, messages);
    };
    // The lateness is far longer than the test, so that no pause between phases closes a tick.
    let start = |name: &str| {
        rig.start(&format!("{SHARDED} --lateness 5m --state-dir {name} --set state.every=500ms --keep 1d"))
    };

    send();
    let (first, second) = (start("first"), start("second"));
    let before = settle(&[&first, &second], 8);
    let starts = |instance: &Process| instance.log().matches("reading 1 partitions").count();
    let started = [starts(&first), starts(&second)];
    let third = start("third");
    send();
    let after = settle(&[&first, &second, &third], 8);
    assert!(after[0].is_subset(&before[0]) && after[1].is_subset(&before[1]));
    assert_eq!([starts(&first), starts(&second)], started, "a shard that stays is not restarted");
    assert_eq!(third.metric("tiestream_shards"), Some(after[2].len() as f64));
    let (here, elsewhere) = (after[0].first().unwrap(), after[2].first().unwrap());
    first.until("its graph", |first| first.get(&format!("/v1/graphs/g{here}/ties")).0 == 200);
    let of_shard = |name: &str| first.metric(&format!("tiestream_shard_{name}{{shard=\"{here}\"}}")).unwrap();
    assert!(of_shard("edges") > 0.0 && of_shard("watermark_delay_seconds") > 86_400.0);
    assert!(first.get(&format!("/v1/graphs/g{elsewhere}")).1.contains("another instance"));
    assert_eq!(first.metric(&format!("tiestream_shard_ready{{shard=\"{elsewhere}\"}}")), None);

    send();
    drop(first);
    send();
    settle(&[&second, &third], 8);
    send();
    second.signal("STOP");
    let first = start("first");
    send();
    settle(&[&first, &third], 8);
    send();
    second.signal("CONT");
    send();
    settle(&[&first, &second, &third], 8);
    send();
    third.stop().ok();
    send();

    let last = START + 9 * PHASE - 60;
    let is_last = |record: &&Value| record["type"] == "window" && seconds(&record["window_end"]) == last;
    let records = wait_until(
        || first.log() + &second.log(),
        || Some(rig.broker.records(&rig.output)).filter(|records| records.iter().filter(is_last).count() >= GRAPHS),
    );
    let mut by_graph = BTreeMap::<String, Vec<Value>>::new();
    records
        .into_iter()
        .for_each(|record| by_graph.entry(record["graph"].as_str().unwrap().into()).or_default().push(record));
    for (graph, contacts) in sent.iter().enumerate() {
        assert!(check_records(&by_graph[&format!("g{graph}")], contacts, 600, 60) >= last);
    }
    assert_eq!(first.metric("tiestream_split_graphs_total"), Some(0.0));
    // An instance has the ticks that it wrote, and says that it lacks the others.
    let (mut kept, mut in_gaps) = (0, 0);
    for (record, strong) in (0..8).flat_map(|graph| folded(&by_graph[&format!("g{graph}")])) {
        for instance in [&first, &second] {
            match at_tick_of(instance, record, "/ties") {
                Ok(ties) => {
                    assert_eq!((&ties["window_end"], &ties["total"]), (&record["window_end"], &record["edges"]));
                    let is_reset = |it: &Value| it["type"] == "reset" && it["window_end"] == record["window_end"];
                    assert!(
                        strong_in(&ties) == strong || by_graph[record["graph"].as_str().unwrap()].iter().any(is_reset)
                    );
                    kept += 1;
                }
                Err(cause) => in_gaps += usize::from(cause.contains("has a gap")),
            }
        }
    }
    assert!(kept > 8 && in_gaps > 0, "{kept} ticks were kept, and {in_gaps} were in gaps");
    first.stop().ok();
    second.stop().ok();
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_graph_in_two_partitions_is_reported_across_instances() {
    let rig = Rig::new("split", 2);
    let contact = Contact { src: "a".into(), dst: "b".into(), time: START, weight: 1.0 };
    let instances = [rig.start(SHARDED), rig.start(SHARDED)];
    settle(&instances.each_ref(), 2);
    rig.broker.send(
        &rig.input,
        [(0, "left"), (0, "both"), (1, "both"), (1, "right")].map(|(at, graph)| (at, message(graph, &contact))),
    );
    for instance in &instances {
        instance.until_logged("graph \"both\" is in partition");
        assert_eq!(instance.metric("tiestream_split_graphs_total"), Some(1.0));
    }
    rig.start("").wait().fails(2, &["--sharding partition", "a new --id"]);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_partition_added_while_down_is_read_from_its_beginning() {
    let (rig, flags) = (Rig::new("grown", 1), format!("{SHARDED} --start latest --set output.delivery=at-least-once"));
    let contact = Contact { src: "a".into(), dst: "b".into(), time: START, weight: 1.0 };
    rig.broker.send(&rig.input, [(0, message("old", &contact))]);
    let instance = rig.start(&flags);
    settle(&[&instance], 1);
    instance.stop().ok();
    rig.broker.grow(&rig.input, 2);
    rig.broker.send(&rig.input, [(1, message("new", &contact))]);
    let instance = rig.start(&flags);
    settle(&[&instance], 2);
    instance.until_metric("tiestream_events_total", 1.0);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn what_cannot_be_sharded_is_refused() {
    let rig = Rig::new("uneven", 2);
    SHARED.create("uneven-other", 3, &[]);
    let both =
        format!("run {SHARDED} --input {},uneven-other --output {}", SHARED.url(&rig.input), SHARED.url(&rig.output));
    rig.scratch.run(&both).fails(2, &["has 2 partitions", "has 3"]);
    Scratch::new().run(&format!("run {SHARDED} --input {}", SHARED.url(&rig.input))).fails(2, &["must be topics"]);
    rig.scratch.pipe("replay - --state-dir state", "a b 1700000000\n").ok();
    rig.start(&format!("{SHARDED} --state-dir state")).wait().fails(2, &["a checkpoint of all partitions"]);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_lapsed_session_restarts_nothing_and_a_new_partition_is_taken_up() {
    let rig = Rig::new("lapsed", 1);
    let instance = rig.start(&format!("{SHARDED} --set kafka.consumer.session.timeout.ms=1500"));
    settle(&[&instance], 1);
    instance.signal("STOP");
    // The length of the fault.
    std::thread::sleep(std::time::Duration::from_millis(2500));
    instance.signal("CONT");
    instance.until("a second assignment", |instance| instance.log().matches("holding shards [0]").count() > 1);
    rig.broker.grow(&rig.input, 2);
    settle(&[&instance], 2);
    assert_eq!(instance.metric("tiestream_shard_moves_total{direction=\"lost\"}"), Some(0.0));
    assert_eq!(instance.log().matches("reading 1 partitions").count(), 2);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_shard_that_fails_leaves_the_others_running() {
    let rig = Rig::new("failing", 2);
    let contact = |dst: i64| Contact { src: "a".into(), dst: dst.to_string(), time: START + 30 * dst, weight: 1.0 };
    rig.broker.send(&rig.input, (0..20).map(|dst| (0, message("large", &contact(dst)))));
    let instance = rig.start(&format!("{SHARDED} --set limits.edges=5"));
    instance.until_logged("shard 0 has failed");
    rig.broker.send(&rig.input, (20..24).map(|dst| (1, message("small", &contact(dst)))));
    rig.broker.records_through(&rig.output, START + 660);
    assert_eq!((shards_of(&instance), instance.get("/readyz").0), ([1].into(), 503));
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn under_the_newer_group_protocol_a_spare_instance_is_ready_too() {
    let (rig, flags) = (Rig::new("spare", 1), "--sharding partition --set kafka.consumer.group.protocol=consumer");
    let instances = [rig.start(flags), rig.start(flags)];
    settle(&instances.each_ref(), 1);
    instances.iter().for_each(|instance| instance.until_metric("tiestream_ready", 1.0));
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_low_soft_limit_on_open_files_holds_no_shard_back() {
    let rig = Rig::new("few-files", 4);
    let (input, output) = (SHARED.url(&rig.input), SHARED.url(&rig.output));
    let script = format!(
        "ulimit -Sn 64; exec \"$0\" run --sharding partition --input {input} --output {output} --listen 127.0.0.1:0"
    );
    let mut command = std::process::Command::new("sh");
    command.args(["-c", &script, env!("CARGO_BIN_EXE_tiestream")]);
    let daemon = Process::start(command);
    (0..4).for_each(|shard| daemon.until_metric(&format!("tiestream_shard_ready{{shard=\"{shard}\"}}"), 1.0));
    assert!(daemon.metric("process_open_fds").is_none_or(|files| files > 64.0));
}
