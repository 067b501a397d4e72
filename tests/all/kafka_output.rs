//! An output, a right or a broker that goes away, and offsets or messages that do not fit.

use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use serde_json::Value;

use crate::broker::{Broker, PATIENCE, Rig, SHARED, free_port};
use crate::oracle::{check_records, pair};
use crate::replay::contacts;
use crate::support::{Process, Scratch};

/// Checks that a reader who folds these records has as many strong ties as each summary says. Returns how many did.
#[track_caller]
pub fn check_fold(records: &[Value]) -> usize {
    let (mut strong, mut summaries) = (std::collections::BTreeSet::new(), 0);
    for record in records {
        let tie = || pair(record["a"].as_str().unwrap(), record["b"].as_str().unwrap());
        match record["type"].as_str().unwrap() {
            "reset" => strong.clear(),
            "tie" if record["label"] == "strong" => assert!(strong.insert(tie()), "{record}"),
            "tie" => assert!(strong.remove(&tie()), "{record}"),
            _ => {
                assert_eq!(record["strong_edges"], strong.len(), "{record}");
                summaries += 1;
            }
        }
    }
    summaries
}

fn until_ready(daemon: &Process, status: u16) {
    daemon.until(&format!("/readyz to be {status}"), |daemon| daemon.get("/readyz").0 == status);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_deleted_output_is_named_and_its_successor_starts_with_a_reset() {
    let contacts = contacts(4000);
    let rigs = ["deleted", "deleted-loosely"].map(|name| Rig::new(name, 1));
    let daemons = [rigs[0].start("--idle never"), rigs[1].start("--idle never --set output.delivery=at-least-once")];
    for rig in &rigs {
        rig.send(&contacts[..1000]);
        rig.check(&contacts[..1000]);
        SHARED.delete(&rig.output);
    }
    // Only one has records to write.
    rigs[0].send(&contacts[1000..1500]);
    for (rig, daemon, sent) in [(&rigs[0], &daemons[0], 1500), (&rigs[1], &daemons[1], 1000)] {
        until_ready(daemon, 503);
        daemon.until_logged(&format!("topic {} does not exist", rig.output));
        let last_commit = daemon.metric("tiestream_last_commit_timestamp_seconds").unwrap();
        assert!((15..300).contains(&(crate::support::now() + 1 - last_commit as i64)));
        let (lag, mut next) =
            (format!("tiestream_partition_lag_messages{{partition=\"0\",topic=\"{}\"}}", rig.input), sent);
        // The queue to the engine takes a few batches first.
        daemon.until("the lag to rise", |daemon| {
            rig.send(&contacts[next..next + 10]);
            next += 10;
            daemon.metric(&lag) >= Some(100.0)
        });

        SHARED.create(&rig.output, 1, &[]);
        daemon.until_logged("starts again with a reset");
        rig.send(&contacts[next..]);
        let records = rig.output_for(&contacts);
        let reset = records.iter().position(|record| record["type"] == "reset").unwrap();
        assert!(check_fold(&records[reset..]) > 0 && (reset == 0 || sent == 1000));
        until_ready(daemon, 200);
        assert!(daemon.metric("tiestream_last_commit_timestamp_seconds") > Some(last_commit));
    }
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_reader_whose_past_is_not_ours_gets_a_reset() {
    let (rig, contacts) = (Rig::new("past", 1), contacts(3000));
    let run = |flags: &str, part: &[_]| {
        let daemon = rig.start(&format!("--idle never {flags}"));
        until_ready(&daemon, 200);
        rig.send(part);
        let records = rig.output_for(part);
        daemon.stop().ok();
        assert!(check_fold(&records) > 0);
    };
    run("", &contacts[..1000]);
    run("--id second --start latest --state-dir state", &contacts[1000..2000]);
    SHARED.delete(&rig.output);
    SHARED.create(&rig.output, 1, &[]);
    run("--id second --state-dir state", &contacts[2000..]);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_missing_right_names_its_resource_and_nothing_is_lost_while_it_is_withdrawn() {
    let broker = Broker::start(&[
        "authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "allow.everyone.if.no.acl.found=true",
    ]);
    let grant = |what: &str| broker.tool(&format!("acls --add --allow-principal User:ANONYMOUS {what}"), "");
    let (rig, contacts) = (Rig::on(&broker, "rights", 1), contacts(2000));
    rig.send(&contacts[..1000]);
    let daemon = rig.start("--idle never");
    rig.check(&contacts[..1000]);
    // Once a resource has one right granted, it has only that.
    grant("--operation Read --topic rights-out");
    daemon.until_logged("topic rights-out: grant Write on it");
    rig.send(&contacts[1000..]);

    grant("--operation Describe --group no-group --transactional-id no-transactions");
    broker.create("free", 1, &[]);
    let free = format!("--output {}", broker.url("free"));
    rig.start(&format!("{free} --id no-transactions")).wait().fails(2, &["Write on transactional id no-transactions"]);
    rig.start(&format!("{free} --id no-group")).until_logged("grant Read on group no-group");

    until_ready(&daemon, 503);
    grant("--operation Write --topic rights-out");
    rig.check(&contacts);
    until_ready(&daemon, 200);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_dead_letter_is_cut_to_fit_its_topic() {
    let (rig, contacts) = (Rig::new("cut", 1), contacts(200));
    SHARED.create("cut-dead", 1, &[("max.message.bytes", "65536")]);
    let mut random = <rand_pcg::Pcg64Mcg as rand::SeedableRng>::seed_from_u64(1);
    let binary: Vec<u8> = (0..50_000).map(|_| rand::RngExt::random(&mut random)).collect();
    SHARED.send(&rig.input, [(0, &binary)]);
    rig.send(&contacts);
    let _daemon = rig.start(&format!("--dead-letter {}", SHARED.url("cut-dead")));
    rig.check(&contacts);
    let [letter] = &SHARED.records("cut-dead")[..] else { panic!("there should be one dead letter") };
    let kept = base64::Engine::decode(&base64::prelude::BASE64_STANDARD, letter["input_base64"].as_str().unwrap());
    assert!(kept.is_ok_and(|kept| kept.len() > 5000 && binary.starts_with(&kept)) && letter["truncated"] == true);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn an_output_is_no_input_however_its_broker_is_spelled() {
    let rig = Rig::new("loop", 1);
    let output = SHARED.url(&rig.input).replace("127.0.0.1", "localhost");
    rig.start(&format!("--output {output}")).wait().fails(2, &["feed itself"]);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_damaged_byte_is_no_node() {
    let rig = Rig::new("damaged", 1);
    let producer: BaseProducer = SHARED.config().create().unwrap();
    producer.send(BaseRecord::<(), str>::to(&rig.input).payload("ann bob 1700000000")).unwrap();
    producer.flush(PATIENCE).unwrap();
    let segment = format!("{}/log/damaged-in-0/{:020}.log", SHARED.folder, 0);
    let at = std::fs::read(&segment).unwrap().windows(3).position(|bytes| bytes == b"bob").unwrap();
    let file = std::fs::File::options().write(true).open(segment).unwrap();
    std::os::unix::fs::FileExt::write_all_at(&file, b"r", at as u64).unwrap();
    rig.scratch.run(&format!("replay {}", SHARED.url(&rig.input))).fails(1, &["damaged-in, partition 0 is damaged"]);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_broker_that_returns_at_another_address_of_the_list_is_found() {
    let (mut broker, contacts, scratch) = (Broker::start(&[]), contacts(2000), Scratch::new());
    let (old_port, new_port) = (broker.port, free_port());
    let url = |topic: &str| format!("kafka://127.0.0.1:{old_port},127.0.0.1:{new_port}/{topic}");
    let outputs = [("exactly-once", "out"), ("at-least-once", "loosely")];
    for topic in ["in", "out", "loosely"] {
        broker.create(topic, 1, &[]);
    }
    broker.send_contacts("in", 1, &contacts[..1000]);
    let daemons = outputs.map(|(delivery, topic)| {
        let ends = format!("--input {} --output {} --set output.delivery={delivery}", url("in"), url(topic));
        let daemon = scratch.start(&format!("run --window 10m --lateness 0s --idle never {ends}"));
        broker.records_through(topic, contacts[999].time / 60 * 60);
        daemon
    });
    broker.kill();
    broker.port = new_port;
    broker.resume();
    broker.send_contacts("in", 1, &contacts[1000..]);
    for ((_, topic), daemon) in outputs.into_iter().zip(daemons) {
        daemon.until("the last tick", |_| {
            broker.records(topic).iter().any(|record| record["window_end"] == "2023-11-14T22:46:00Z")
        });
        check_records(&broker.records_through(topic, contacts[1999].time / 60 * 60), &contacts, 600, 60);
    }
}

/// The broker's limit is a twentieth of the usual, so 250 partitions stand for 5,000.
#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn the_offsets_of_many_partitions_fit_in_a_commit_or_are_refused_at_the_start() {
    let broker = Broker::start(&["message.max.bytes=52429"]);
    let (rig, contacts) = (Rig::on(&broker, "many", 250), contacts(2000));
    for (part, sent) in [(&contacts[..1000], 1000), (&contacts[1000..], 2000)] {
        rig.send(part);
        let daemon = rig.start("--idle never");
        rig.check(&contacts[..sent]);
        daemon.stop().ok();
    }
    for delivery in ["exactly-once", "at-least-once"] {
        let flags = format!("--id {} --start latest --set output.delivery={delivery}", delivery.repeat(18));
        let outcome = rig.start(&flags).wait().says(&["too large for the brokers"]);
        assert_ne!(outcome.code, Some(0));
    }
}
