//! The daemon against Kafka Streams and a bare consumer on the same backlog, and its latency at a steady rate.
//!
//! It starts a broker of its own. The backlog is read as JSON, with a condition, as Avro, as Protobuf and in 200
//! graphs. If `BASELINE` names another build, that reads the first and the last too.

#![allow(dead_code, reason = "it borrows a part of the tests' helpers")]

#[path = "../tests/all/broker.rs"]
mod broker;
#[path = "../tests/all/oracle.rs"]
mod oracle;
#[path = "../tests/all/support.rs"]
mod support;

use std::process::Command;
use std::time::{Duration, Instant, SystemTime};

use broker::{AVRO_SCHEMA, Broker, PATIENCE, Rig, avro};
use oracle::Contact;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use rdkafka::{Message, Offset, TopicPartitionList};

const PARTITIONS: usize = 4;
const BACKLOG: usize = 5_000_000;
const PROTOBUF_SCHEMA: &str =
    "syntax = 'proto3'; message Contact { string kind = 1; string src = 2; string dst = 3; int64 time = 4; }";

type Encode = fn(&str, &Contact) -> Vec<u8>;

fn consumer(broker: &Broker, topic: &str, partitions: usize) -> BaseConsumer {
    let mut config = broker.config();
    config
        .set("group.id", "bench")
        .set("enable.auto.commit", "false")
        .set("fetch.queue.backoff.ms", "5")
        .set("fetch.wait.max.ms", "10");
    let consumer: BaseConsumer = config.create().unwrap();
    let all = (0..partitions as i32).map(|partition| (topic.to_owned(), partition, Offset::Beginning));
    consumer.assign(&TopicPartitionList::from_iter(all)).unwrap();
    consumer
}

fn backlog(broker: &Broker) {
    let rig = Rig::on(broker, "backlog", PARTITIONS);
    let rows = rig.scratch.run(&format!("generate forum --events {BACKLOG} --output-format csv")).ok().out;
    let line = |(time, ends): (&str, &str)| format!("{} {time}\n", ends.replace(',', " "));
    let contacts = oracle::parse_contacts(
        &rows.lines().skip(1).filter_map(|row| row.split_once(',')).map(line).collect::<String>(),
    );
    std::fs::write(rig.scratch.path("contact.avsc"), AVRO_SCHEMA).unwrap();
    std::fs::write(rig.scratch.path("contact.proto"), PROTOBUF_SCHEMA).unwrap();
    let json = |kind: &str, Contact { src, dst, time, .. }: &Contact| {
        format!(r#"{{"kind":"{kind}","src":"{src}","dst":"{dst}","time":{time}}}"#).into_bytes()
    };
    broker.create("avro", PARTITIONS, &[]);
    broker.create("protobuf", PARTITIONS, &[]);
    let encoders: [(&str, Encode); 3] = [(&rig.input, json), ("avro", avro), ("protobuf", protobuf)];
    let producer = broker.producer();
    for (topic, encode) in encoders {
        for contact in &contacts {
            let key = format!("{} {}", (&contact.src).min(&contact.dst), (&contact.src).max(&contact.dst));
            let value = encode("call", contact);
            while producer.send(BaseRecord::to(topic).key(&key).payload(&value)).is_err() {
                producer.poll(Duration::from_millis(10));
            }
        }
    }
    producer.flush(PATIENCE).unwrap();
    broker.create("graphs", PARTITIONS, &[]);
    rig.scratch.run(&format!("generate forum --events {BACKLOG} --graphs 200 --output {}", broker.url("graphs"))).ok();
    let last_tick = (contacts.last().unwrap().time / 86_400 * 86_400) as f64;
    let mut variants = vec![
        ("backlog", &*rig.input, ""),
        ("where", &rig.input, "--where kind=call,text"),
        ("avro", "avro", "--schema contact.avsc"),
        ("protobuf", "protobuf", "--schema contact.proto"),
        ("graphs", "graphs", ""),
    ];
    if std::env::var_os("BASELINE").is_some() {
        variants.extend([("baseline-graphs", "graphs", ""), ("baseline-backlog", &rig.input, "")]);
    }
    for round in 0..5 {
        let (bare, started) = (consumer(broker, &rig.input, PARTITIONS), Instant::now());
        (0..contacts.len()).for_each(|_| assert!(bare.poll(PATIENCE).unwrap().unwrap().payload_len() > 0));
        let bare_rate = contacts.len() as f64 / started.elapsed().as_secs_f64();
        drop(bare);

        // The first after the bare consumer is slower, so they take turns at that.
        variants.rotate_left(1);
        for &(name, input, flags) in &variants {
            let output = format!("{name}-{round}");
            broker.create(&output, 1, &[]);
            let [input, output] = [input, &output].map(|topic| broker.url(topic));
            let arguments = format!("run --window 7d --input {input} --output {output} --listen 127.0.0.1:0 {flags}");
            let daemon = match name.starts_with("baseline") {
                true => rig.scratch.start_baseline(&arguments),
                false => rig.scratch.start(&arguments),
            };
            daemon.until("readiness", |daemon| daemon.get("/readyz").0 == 200);
            let started = Instant::now();
            while daemon.metric("tiestream_last_tick_timestamp_seconds") < Some(last_tick) {
                std::thread::sleep(Duration::from_millis(50));
            }
            let memory = daemon.metric("process_resident_memory_bytes").unwrap() / 1e6;
            // A stop returns once all output is committed.
            daemon.stop().ok();
            let rate = contacts.len() as f64 / started.elapsed().as_secs_f64();
            println!(
                "{name}: {rate:.0} events a second in {memory:.0} MB; a bare consumer {bare_rate:.0}; {:.2} of it",
                rate / bare_rate
            );
        }
    }
    streams(&rig, contacts.len());
}

fn protobuf(kind: &str, Contact { src, dst, time, .. }: &Contact) -> Vec<u8> {
    let mut bytes = Vec::new();
    for (number, text) in (1..).zip([kind, src, dst]) {
        protox::prost::encoding::string::encode(number, &text.to_owned(), &mut bytes);
    }
    protox::prost::encoding::int64::encode(4, time, &mut bytes);
    bytes
}

/// With and without its cache, since either can be the faster.
fn streams(rig: &Rig, events: usize) {
    let root = env!("CARGO_MANIFEST_DIR");
    let fetch = [
        "--quiet",
        "--batch-mode",
        "--file",
        &format!("{root}/benches/streams/pom.xml"),
        "dependency:copy-dependencies",
    ];
    assert!(Command::new("mvn").args(fetch).output().unwrap().status.success());
    for cache in [0, 64 << 20] {
        let mut java = Command::new("java");
        java.args(["-Xmx600m", "-XX:+UseParallelGC", "-cp", &format!("{root}/target/streams/dependency/*")]);
        java.args([format!("{root}/benches/streams/CountPairs.java"), format!("127.0.0.1:{}", rig.broker.port)]);
        java.args([rig.input.clone(), events.to_string(), cache.to_string()]).current_dir(rig.scratch.path(""));
        let figures: Vec<f64> = support::Process::start(java)
            .wait()
            .ok()
            .out
            .split_whitespace()
            .map(|figure| figure.parse().unwrap())
            .collect();
        println!(
            "streams: {:.0} events a second in {:.0} MB, with {} MiB of cache",
            figures[0],
            figures[1] * 1024e-6,
            cache >> 20
        );
    }
}

fn micros() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_micros() as u64
}

/// Events carry the time at which they are sent, so the one that closes a tick is sent at the tick.
fn latency(broker: &Broker) {
    const RATE: u64 = 50_000;
    const SECONDS: u64 = 30;
    let rig = Rig::on(broker, "steady", PARTITIONS);
    let daemon = rig.start("--window 10s --slide 100ms --lateness 0s");
    daemon.until("readiness", |daemon| daemon.get("/readyz").0 == 200);
    let (producer, reader): (BaseProducer, _) = (broker.config().create().unwrap(), consumer(broker, &rig.output, 1));
    let started = micros();
    let produce = || {
        for index in 0..RATE * SECONDS {
            while micros() < started + index * 1_000_000 / RATE {
                producer.poll(Duration::ZERO);
                std::thread::sleep(Duration::from_millis(1));
            }
            let mixed = index.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 20;
            let (src, dst) = (mixed % 20_000, (mixed % 20_000 + 1 + (mixed >> 20) % 12) % 20_000);
            let payload = format!(r#"{{"src":"{src}","dst":"{dst}","time":{}}}"#, micros());
            producer
                .send(BaseRecord::<(), str>::to(&rig.input).partition((index % 4) as i32).payload(&payload))
                .unwrap();
        }
    };
    let mut delays = Vec::new();
    std::thread::scope(|scope| {
        let producing = scope.spawn(produce);
        while !producing.is_finished() {
            let Some(Ok(message)) = reader.poll(Duration::from_millis(100)) else { continue };
            if let Some(json) = message.payload().filter(|json| json.starts_with(b"{\"type\":\"window\"")) {
                let record: serde_json::Value = serde_json::from_slice(json).unwrap();
                let tick: jiff::Timestamp = record["window_end"].as_str().unwrap().parse().unwrap();
                delays.push((micros() as i64 - tick.as_microsecond()) / 1000);
            }
        }
    });
    delays.sort_unstable();
    let at = |share: f64| delays[((delays.len() - 1) as f64 * share).round() as usize];
    println!(
        "latency over {} ticks at {RATE} events a second: median {} ms, p99 {} ms",
        delays.len(),
        at(0.5),
        at(0.99)
    );
}

fn main() {
    let broker = Broker::start(&[]);
    backlog(&broker);
    latency(&broker);
}
