//! Ordinary use of a real broker.

use std::process::Command;

use rdkafka::Message;
use rdkafka::message::Headers;
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};

use crate::broker::{Broker, PATIENCE, Rig, SHARED, free_port};
use crate::oracle::check_records;
use crate::replay::contacts;
use crate::support::{Scratch, on_file, parse_records};

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn topics_and_partitions_are_merged_by_event_time() {
    let (mut rig, contacts) = (Rig::new("merged", 3), contacts(6000));
    let (first, second): (Vec<_>, Vec<_>) = contacts.iter().cloned().partition(|contact| contact.time % 5 > 0);
    SHARED.create("merged-too", 2, &[]);
    SHARED.send_contacts("merged-too", 2, &second);
    rig.send(&first);
    rig.input += ",merged-too";
    let daemon = rig.start("--verify");
    rig.check(&contacts);
    daemon.until_metric("tiestream_partition_lag_messages{partition=\"1\",topic=\"merged-too\"}", 0.0);
    daemon.until_metric("tiestream_events_total", 6000.0);
    assert!(
        daemon.metric("tiestream_commits_total") >= Some(1.0)
            && daemon.metric("tiestream_watermark_delay_seconds") > Some(1e6)
    );
    assert_eq!(daemon.get("/readyz").0, 200);
    daemon.stop().ok().says(&["exactly-once", "used=6000 skipped=0"]);

    let message = &SHARED.messages(&rig.output)[0];
    let header = message.headers().unwrap().get(0);
    assert_eq!((message.key(), header.key, header.value), (Some(&b"default"[..]), "type", Some(&b"tie"[..])));
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_clean_stop_and_start_changes_no_byte() {
    let (contacts, [straight, stopped]) = (contacts(4000), ["straight", "stopped"].map(|name| Rig::new(name, 2)));
    straight.send(&contacts);
    let _daemon = straight.start("");
    for part in 1..=4 {
        stopped.send(&contacts[1000 * (part - 1)..1000 * part]);
        let daemon = stopped.start("--state-dir state");
        daemon.until_metric("tiestream_events_total", 1000.0);
        assert_eq!(daemon.metric("tiestream_recoveries_total{source=\"checkpoint\"}"), Some(f64::from(part > 1)));
        daemon.stop().ok();
    }
    // An idle daemon may have closed further ticks by now.
    let [expected, found] = [&straight, &stopped].map(|rig| {
        let count = rig
            .check(&contacts)
            .iter()
            .take_while(|record| crate::oracle::seconds(&record["window_end"]) <= contacts[3999].time)
            .count();
        SHARED.messages(&rig.output)[..count]
            .iter()
            .map(|message| message.payload().unwrap().to_vec())
            .collect::<Vec<_>>()
    });
    assert!(expected == found);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_second_instance_fences_the_first() {
    for (name, flags) in [("fence", "--state-dir state"), ("fence-loosely", "--set output.delivery=at-least-once")] {
        let (rig, contacts) = (Rig::new(name, 2), contacts(2000));
        rig.send(&contacts[..1000]);
        let first = rig.start(flags);
        rig.check(&contacts[..1000]);
        rig.start(&format!("{flags} --window 1h")).wait().fails(2, &["--window 10m", "new --id"]);
        let second = rig.start(flags);
        first.wait().fails(1, &["fenced"]);
        rig.send(&contacts[1000..]);
        rig.check(&contacts);
        second.stop().ok();
    }
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn kafkas_own_tools_feed_it_and_read_it() {
    let rig = Rig::new("console", 1);
    SHARED.tool(
        "produce --topic console-in --compression-codec gzip",
        "from,to,time\nann,bob,1700000000\nbob,cat,1700000100\n",
    );
    let daemon = rig.start("");
    let read = parse_records(&SHARED.tool("consume --topic console-out --from-beginning --max-messages 2", ""));
    assert_eq!([&read[0]["a"], &read[0]["label"], &read[1]["type"]], ["ann", "strong", "window"]);
    daemon.stop().ok();

    // The header is not read again, but the columns are remembered.
    SHARED.send("console-in", [(0, "1700000001,1700000002,1700000200"), (0, "x,y,1700000300")]);
    let _daemon = rig.start("");
    assert!(SHARED.records_through("console-out", 1_700_000_280).iter().any(|record| record["a"] == "1700000001"));
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_new_id_starts_where_it_is_told() {
    let (rig, contacts) = (Rig::new("start", 2), contacts(3000));
    rig.send(&contacts[..2000]);
    let timed = rig.start("--start 1700001000");
    let latest = rig.start("--start latest --output out.jsonl");
    latest.until("readiness", |daemon| daemon.get("/readyz").0 == 200);
    rig.send(&contacts[2000..]);
    rig.check(&contacts[1000..]);
    latest.until_metric("tiestream_events_total", 1000.0);
    latest.stop().ok().says(&["at-least-once"]);
    check_records(&parse_records(&rig.scratch.read("out.jsonl")), &contacts[2000..], 600, 60);
    timed.stop().ok();
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn files_and_pipes_mix_with_topics() {
    let (rig, contacts) = (Rig::new("mix", 3), contacts(1500));
    let lines: String = contacts.iter().map(|contact| contact.line()).collect();
    rig.scratch.pipe(&format!("run --window 10m --output {}", SHARED.url("mix-out")), &lines).ok();
    rig.check(&contacts);

    rig.scratch.run(&format!("generate --events 5000 --output {}", SHARED.url("mix-in"))).ok();
    let generated = rig.scratch.run("generate --events 5000").out;
    let replay =
        "replay --ties none --set ties.algorithm=pricing --from 2024-01-01T02:00:00Z --until 2024-01-02T00:00:00Z";
    let from_topic = rig.scratch.run(&format!("{replay} {}", SHARED.url("mix-in"))).says(&["read=5000 used=3960"]);
    assert!(from_topic.ok().out == on_file(replay, generated).out);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_bounded_read_ends_on_markers_and_gaps() {
    let rig = Rig::new("bounded", 2);
    let producer: BaseProducer = SHARED.config().set("transactional.id", "bounded").create().unwrap();
    producer.init_transactions(PATIENCE).unwrap();
    for (line, commits) in
        [("a b 1700000000", true), ("x y 1700000001", false), ("b c 1700000002", true), ("x y 1700000003", false)]
    {
        producer.begin_transaction().unwrap();
        producer.send(BaseRecord::<(), str>::to("bounded-in").partition(0).payload(line)).unwrap();
        producer.flush(PATIENCE).unwrap();
        if commits { producer.commit_transaction(PATIENCE) } else { producer.abort_transaction(PATIENCE) }.unwrap();
    }
    let replay = || rig.scratch.run(&format!("replay {}", SHARED.url("bounded-in"))).ok();
    replay().says(&["read=2 "]);
    SHARED.delete_before("bounded-in", 6);
    replay().says(&["read=0 "]);

    SHARED.create(
        "compacted",
        1,
        &[("cleanup.policy", "compact"), ("segment.ms", "1"), ("min.cleanable.dirty.ratio", "0")],
    );
    let (producer, mut sent) = (SHARED.producer(), 0);
    crate::support::wait_until(
        || "compaction".into(),
        || {
            producer.send(BaseRecord::to("compacted").key("one").payload("a b 1700000000")).unwrap();
            producer.flush(PATIENCE).unwrap();
            sent += 1;
            (SHARED.messages("compacted").len() < sent).then_some(())
        },
    );
    assert_eq!(rig.scratch.run(&format!("replay {}", SHARED.url("compacted"))).fields("tie", "a b"), ["a b"]);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn replayed_history_is_handed_to_the_daemon() {
    let contacts = contacts(2000);
    let lines: String = contacts[..1000].iter().map(|contact| contact.line()).collect();
    for (name, from_topic) in [("history-file", false), ("history-topic", true)] {
        let rig = Rig::new(name, 2);
        std::fs::write(rig.scratch.path("old"), &lines).unwrap();
        rig.send(&contacts[..if from_topic { 1000 } else { 0 }]);
        let source = if from_topic { SHARED.url(&rig.input) } else { "old".into() };
        rig.scratch
            .run(&format!("replay {source} --window 10m --state-dir state --output {}", SHARED.url(&rig.output)))
            .ok();
        rig.send(&contacts[1000..1200]);
        let daemon = rig.start("--state-dir state");
        rig.check(&contacts[..1200]);
        drop(daemon);

        rig.start("").wait().fails(1, &["replayed history", "allow_gap"]);
        rig.send(&contacts[1200..]);
        let _daemon = rig.start("--state-dir state");
        rig.check(&contacts);
    }
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn tls_and_sasl_work_and_no_secret_is_shown() {
    let (scratch, port) = (Scratch::new(), free_port());
    let certificate = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test -addext subjectAltName=IP:127.0.0.1 \
                       -keyout key.pem -out ca.pem && cat key.pem ca.pem >store.pem";
    assert!(
        Command::new("sh").args(["-c", certificate]).current_dir(scratch.path("")).output().unwrap().status.success()
    );
    let broker = Broker::stopped(&[]);
    let module = "org.apache.kafka.common.security";
    let broker = broker.with_listener(&format!("SASL_SSL://127.0.0.1:{port}"), &[
        &format!("ssl.keystore.location={}", scratch.path("store.pem").display()),
        "ssl.keystore.type=PEM",
        "sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-512",
        &format!("listener.name.sasl_ssl.plain.sasl.jaas.config={module}.plain.PlainLoginModule required user_tie=\"s3cr3t\";"),
        &format!("listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config={module}.scram.ScramLoginModule required;"),
    ]);
    broker.resume();
    broker
        .tool("configs --alter --entity-type users --entity-name tie --add-config SCRAM-SHA-512=[password=s3cr3t]", "");
    let rig = Rig::on(&broker, "secure", 1);
    rig.send(&contacts(200));

    let security = |mechanism: &str, password: &str| {
        let settings = format!(
            "security.protocol=sasl_ssl ssl.ca.location=ca.pem sasl.username=tie sasl.mechanism={mechanism} sasl.password={password}"
        );
        settings.split(' ').map(|setting| format!(" --set kafka.{setting}")).collect::<String>() + " --log-level trace"
    };
    let url = |topic| format!("kafka://127.0.0.1:{port}/{topic}");
    let flags = security("SCRAM-SHA-512", "s3cr3t") + " --set kafka.producer.compression.type=zstd";
    let daemon = scratch.start(&format!(
        "run --window 10m --lateness 0s --input {} --output {} {flags}",
        url("secure-in"),
        url("secure-out")
    ));
    rig.check(&contacts(200));
    for outcome in [
        daemon.stop().ok(),
        scratch.run(&format!("replay {} {}", url("secure-in"), security("PLAIN", "s3cr3t"))).ok().says(&["used=200"]),
        scratch
            .run(&format!("replay {} {}", url("secure-in"), security("PLAIN", "not-s3cr3t")))
            .fails(1, &["Authentication failed", "SASL"]),
        scratch.run(&format!("check-config {flags}")).ok(),
        scratch.run("run --input kafka://tie:s3cr3t@127.0.0.1:1/topic").fails(2, &["sasl.password"]),
    ] {
        assert!(!(outcome.out + &outcome.log).contains("s3cr3t"));
    }
}
