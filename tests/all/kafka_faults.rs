//! What goes wrong for the users of stream processors, on a real broker.

use std::process::Stdio;

use rdkafka::producer::{BaseRecord, Producer};

use crate::broker::{Broker, PATIENCE, Rig, SHARED};
use crate::oracle::check_records;
use crate::replay::contacts;
use crate::support::{Scratch, parse_records, wait_until};

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn an_empty_partition_does_not_stop_time_and_a_backlog_ahead_turns_nothing_late() {
    let (rig, contacts) = (Rig::new("skewed", 3), contacts(60_000));
    let lane = |index: usize| usize::from(index >= 20_000);
    SHARED.send(&rig.input, contacts.iter().enumerate().map(|(index, contact)| (1 - lane(index), contact.line())));
    let daemon = rig.start("--set limits.waiting_events=5000 --ties none");
    rig.output_for(&contacts);
    daemon.until_metric("tiestream_events_total", 60_000.0);
    daemon.stop().ok().says(&["skipped=0"]);
    let full = SHARED.records(&rig.output).into_iter().filter(|record| record["events"] == 600).count();
    assert_eq!(full, (60_000 - 600) / 60);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn bad_messages_become_dead_letters_and_the_next_is_read() {
    let rig = Rig::new("poison", 1);
    SHARED.create("poison-dead", 1, &[]);
    let event = |time: i64| format!(r#"{{"src":"a","dst":"b","time":{}}}"#, 1_700_000_000 + time).into_bytes();
    let framed = |payload: &[u8]| [&[0, 0, 0, 0, 7], payload].concat();
    let bad = [
        b"{\"src\":".to_vec(),
        b"{\"src\":\"\xff\",\"dst\":\"b\"}".to_vec(),
        vec![b'x'; 10 << 20],
        framed(b"\x02a\x02b"),
        b"two words".to_vec(),
    ];
    SHARED.send("poison-in", [event(0)].into_iter().chain(bad).map(|payload| (0, payload)));
    let producer = SHARED.producer();
    producer.send(BaseRecord::<str, ()>::to("poison-in").key("null")).unwrap();
    producer.flush(PATIENCE).unwrap();
    SHARED.send(
        "poison-in",
        [framed(&event(1)), [event(2), event(3)].join(&b'\n'), event(100)].map(|payload| (0, payload)),
    );

    let daemon = rig.start(&format!("--dead-letter {}", SHARED.url("poison-dead")));
    assert_eq!(SHARED.records_through("poison-out", 1_700_000_040)[1]["events"], 4);
    daemon.until_metric("tiestream_events_skipped_total{reason=\"malformed\"}", 4.0);
    daemon.until_metric("tiestream_events_skipped_total{reason=\"tombstone\"}", 1.0);
    daemon.stop().ok().says(&["partition 0, offset 1", "Avro or Protobuf", "4 MiB", "UTF-8"]);
    let letters = SHARED.records("poison-dead");
    assert_eq!(letters.iter().map(|letter| letter["position"].as_u64().unwrap()).collect::<Vec<_>>(), [1, 2, 3, 4, 5]);
    assert_eq!(letters[1]["input_base64"], "eyJzcmMiOiL/IiwiZHN0IjoiYiJ9");
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_blocked_output_holds_the_input_back_and_loses_nothing() {
    let (rig, contacts) = (Rig::new("blocked", 2), contacts(150_000));
    rig.send(&contacts);
    let quick = "--set kafka.max.poll.interval.ms=1000 --set kafka.session.timeout.ms=1000 --set kafka.heartbeat.interval.ms=300";
    let arguments =
        format!("run --input {} --window 10m --slide 10s --lateness 0s --ties all {quick}", SHARED.url(&rig.input));
    let mut daemon = rig.scratch.command(&arguments).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    // The fault under test is a length of time: nobody reads for longer than the poll interval.
    std::thread::sleep(std::time::Duration::from_secs(3));
    let lines = std::io::BufRead::lines(std::io::BufReader::new(daemon.stdout.take().unwrap())).map(Result::unwrap);
    let summaries: String =
        lines.filter(|line| line.starts_with("{\"type\":\"window\"")).take(14_999).map(|line| line + "\n").collect();
    let events: Vec<u64> = parse_records(&summaries).iter().map(|record| record["events"].as_u64().unwrap()).collect();
    assert!(events.into_iter().eq((1..15_000).map(|tick| (10 * tick).min(600))));
    daemon.kill().and_then(|()| daemon.wait()).unwrap();
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn it_waits_for_a_broker_that_is_away_and_stops_when_told() {
    let (broker, contacts) = (Broker::stopped(&[]), contacts(3000));
    let rig = Rig { broker: &broker, input: "in".into(), output: "out".into(), partitions: 2, scratch: Scratch::new() };
    let (daemon, impatient) = (rig.start("--set daemon.stop_timeout=2s"), rig.start(""));
    daemon.until_logged("cannot reach Kafka at 127.0.0.1");
    assert_eq!([daemon.get("/readyz").0, daemon.get("/healthz").0], [503, 200]);
    impatient.stop().ok();

    broker.resume();
    daemon.until_logged("topic in does not exist");
    broker.create("in", 2, &[]);
    daemon.until_logged("topic out does not exist");
    rig.send(&contacts[..1001]);
    broker.create("out", 1, &[]);
    rig.check(&contacts[..1000]);

    broker.kill();
    daemon.until_metric("tiestream_kafka_up", 0.0);
    daemon.until("it to be unready", |daemon| daemon.get("/readyz").0 == 503);
    broker.resume();
    rig.send(&contacts[1001..]);
    rig.check(&contacts[..2990]);

    broker.kill();
    daemon.stop().fails(1, &["daemon.stop_timeout"]);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn expired_offsets_never_bring_a_silent_second_copy() {
    let (rig, contacts) = (Rig::new("expired", 1), contacts(1000));
    rig.send(&contacts[..500]);
    let daemon = rig.start("--id expired --state-dir state");
    daemon.until_metric("tiestream_events_total", 500.0);
    daemon.stop().ok();
    SHARED.delete_group("expired");
    rig.start("--id expired").wait().fails(1, &["expired-out has records", "allow_repeat"]);
    rig.start("--id expired --state-dir state").wait().fails(1, &["there is a checkpoint", "allow_repeat"]);
    rig.send(&contacts[500..]);
    let _daemon = rig.start("--id expired --state-dir state --set state.allow_repeat=true");
    rig.check(&contacts);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn retention_that_took_what_the_window_needs_is_named() {
    let (rig, contacts) = (Rig::new("retained", 1), contacts(2000));
    rig.send(&contacts);
    let daemon = rig.start("");
    rig.check(&contacts);
    daemon.stop().ok();
    SHARED.delete_before(&rig.input, 1300);
    let daemon = rig.start("");
    daemon.until_metric("tiestream_held_events", 600.0);
    daemon.stop().ok();
    SHARED.delete_before(&rig.input, 1900);
    rig.start("").wait().fails(1, &["retention has removed", "retained-in, partition 0", "allow_gap"]);
    let daemon = rig.start("--set state.allow_gap=true");
    daemon.until("readiness", |daemon| daemon.get("/readyz").0 == 200);
    daemon.stop().ok().says(&["Going on without"]);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn new_partitions_are_picked_up_and_a_recreated_topic_is_named() {
    let (rig, contacts) = (Rig::new("changing", 1), contacts(2000));
    rig.send(&contacts[..1000]);
    let daemon = rig.start("--state-dir state --set state.every=1ms");
    rig.check(&contacts[..1000]);
    SHARED.grow(&rig.input, 2);
    SHARED.send(
        &rig.input,
        contacts[1000..]
            .iter()
            .map(|contact| (1, format!(r#"{{"u":"{}","v":"{}","t":{}}}"#, contact.src, contact.dst, contact.time))),
    );
    rig.check(&contacts);

    // By the time that the daemon looks again, the new topic is longer than the old.
    daemon.signal("STOP");
    SHARED.delete(&rig.input);
    SHARED.create(&rig.input, 2, &[]);
    SHARED.send_contacts(&rig.input, 2, &crate::replay::contacts(4000));
    daemon.signal("CONT");
    daemon.wait().fails(1, &["changing-in", "created"]);
    rig.start("--state-dir state").wait().fails(1, &["recreated"]);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_transaction_that_outlasts_its_timeout_is_written_again() {
    let (rig, contacts) = (Rig::new("timeout", 1), contacts(150_000));
    // Sending one message at a time keeps a transaction open for long enough to be frozen in.
    let slow = "--set kafka.producer.batch.num.messages=1 --set kafka.producer.max.in.flight=1";
    let daemon = rig.start(&format!("--set kafka.transaction.timeout.ms=2000 {slow}"));
    let (mut parts, written) = (contacts.chunks(1500), SHARED.gauge(&rig.output));
    loop {
        let before = written();
        rig.send(parts.next().expect("a freeze to meet an open transaction"));
        wait_until(|| "the daemon to write".into(), || (written() > before).then_some(()));
        daemon.signal("STOP");
        if SHARED.has_open_transaction(&rig.output) {
            break;
        }
        daemon.signal("CONT");
    }
    wait_until(|| "the broker to abort".into(), || (!SHARED.has_open_transaction(&rig.output)).then_some(()));
    daemon.signal("CONT");
    rig.check(&contacts[..contacts.len() - 1500 * parts.len()]);
    daemon.stop().ok().says(&["writing it again"]);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_topic_with_a_small_message_limit_gets_every_record() {
    let (mut rig, contacts) = (Rig::new("small", 1), contacts(3000));
    rig.output = "small-limit".into();
    SHARED.create(&rig.output, 1, &[("max.message.bytes", "2000")]);
    rig.send(&contacts);
    let daemon = rig.start("");
    rig.check(&contacts);
    daemon.stop().ok().says(&["refuses messages"]);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn graphs_that_come_and_go_leave_nothing_behind() {
    let rig = Rig::new("churn", 1);
    let event =
        |at: i64| format!(r#"{{"src":"a{at}","dst":"b{at}","graph":"g{}","time":{}}}"#, at / 10, 1_700_000_000 + at);
    SHARED.send(&rig.input, (0..20_000).map(|at| (0, event(at))));
    let daemon = rig.start("--ties none --set limits.graphs=80 --set limits.edges=600");
    daemon.until_metric("tiestream_events_total", 20_000.0);
    // Events are counted before the ticks that they make due have closed.
    daemon.until("the old graphs to go", |daemon| daemon.metric("tiestream_graphs").is_some_and(|count| count <= 66.0));
    assert!(daemon.get("/metrics").1.lines().count() < 1500);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_window_over_its_limit_stops_the_daemon_and_a_higher_limit_goes_on() {
    let (rig, contacts) = (Rig::new("outgrown", 2), contacts(2000));
    rig.send(&contacts);
    rig.start("--set limits.edges=300").wait().fails(1, &["limits.edges"]);
    let _daemon = rig.start("");
    rig.check(&contacts);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_file_gets_every_tick_at_least_once_through_a_crash() {
    let (rig, contacts) = (Rig::new("to-file", 2), contacts(2000));
    rig.send(&contacts[..1000]);
    let daemon = rig.start("--output out.jsonl");
    daemon.until_metric("tiestream_events_total", 1000.0);
    drop(daemon);
    std::fs::write(rig.scratch.path("out.jsonl"), rig.scratch.read("out.jsonl") + "{\"type\":\"tie\",\"gra").unwrap();
    rig.send(&contacts[1000..]);
    let daemon = rig.start("--output out.jsonl");
    wait_until(
        || "the last tick".into(),
        || rig.scratch.read("out.jsonl").contains("22:46:00Z\",\"window_start").then_some(()),
    );
    daemon.stop().ok();

    // A reader drops what it has from the tick of a reset on.
    let mut records = parse_records(&rig.scratch.read("out.jsonl"));
    let reset = records.iter().rposition(|record| record["type"] == "reset").unwrap();
    let is_first_tick = records[reset]["window_end"] == records[0]["window_end"];
    let kept = records[..reset]
        .iter()
        .take_while(|record| record["window_end"].as_str() <= records[reset]["window_end"].as_str())
        .count();
    records.drain(if is_first_tick { 0 } else { kept }..reset);
    check_records(&records, &contacts, 600, 60);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn an_instance_that_is_refused_for_its_files_fences_nobody() {
    let (rig, contacts) = (Rig::new("refused", 1), contacts(2000));
    rig.send(&contacts[..1000]);
    let other = rig.start("--id other --state-dir theirs --output out.jsonl");
    other.until_metric("tiestream_events_total", 1000.0);
    other.stop().ok();
    rig.start("--id third --output out.jsonl").wait().fails(1, &["out.jsonl has records", "allow_repeat"]);

    let first = rig.start("");
    rig.check(&contacts[..1000]);
    rig.start("--state-dir theirs").wait().fails(2, &["belongs to --id other"]);
    rig.start("--state-dir out.jsonl/state").wait().fails(1, &["as the state folder"]);
    rig.start("--dead-letter missing/dead.jsonl").wait().fails(1, &["cannot write missing/dead.jsonl"]);
    rig.send(&contacts[1000..]);
    rig.check(&contacts);
    first.stop().ok();
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn it_is_ready_in_the_middle_of_a_backlog() {
    let (rig, contacts) = (Rig::new("behind", 1), contacts(30_000));
    rig.send(&contacts);
    // Nobody reads the pipe, so the backlog is never worked off.
    let pipe = rig.scratch.path("pipe");
    assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let _reader = std::fs::File::options().read(true).write(true).open(pipe).unwrap();
    let daemon = rig.start("--output pipe --slide 1s --ties all");
    daemon.until("readiness", |daemon| daemon.get("/readyz").0 == 200);
    assert!(daemon.metric("tiestream_events_total") < Some(30_000.0));
}
