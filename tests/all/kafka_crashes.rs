//! SIGKILL at seeded points, while a real data set streams through a real broker.

use rand::{RngExt, SeedableRng};
use rdkafka::Message;
use rdkafka::producer::{BaseRecord, Producer};

use crate::broker::{AVRO_SCHEMA, Broker, PATIENCE, Rig, avro};
use crate::current_ties::{COMPACTED, current, strong_set};
use crate::oracle::{check_records, parse_contacts};
use crate::support::{data_text, wait_until};

const DAY: i64 = 86_400;

/// `TIESTREAM_KILLS` sets how many kills there are. The input is Avro, among messages that a condition leaves out.
#[test]
#[cfg_attr(not(all(real_kafka, real_data)), ignore = "needs Java 17, Maven and TIESTREAM_DATA")]
fn every_tick_appears_once_through_any_crash() {
    let kills: usize = std::env::var("TIESTREAM_KILLS").map_or(10, |kills| kills.parse().unwrap());
    let (broker, contacts) =
        (Broker::start(&["log.cleaner.backoff.ms=200"]), parse_contacts(&data_text("CollegeMsg.txt.gz")));
    let (rig, mut random) = (Rig::on(&broker, "crash", 4), rand_pcg::Pcg64Mcg::seed_from_u64(1));
    broker.create("crash-ties", 1, COMPACTED);
    std::fs::write(rig.scratch.path("contact.avsc"), AVRO_SCHEMA).unwrap();
    let flags = &format!(
        "--window 7d --slide 6h --state-dir state --set state.every=150ms --schema contact.avsc --where kind=call \
         --current-ties {} --idle never",
        broker.url("crash-ties")
    );
    let (portion, mut log) = (contacts.len().div_ceil(kills), String::new());
    for (round, part) in contacts.chunks(portion).enumerate() {
        let kinds = |at: usize| &["call", "spam"][..1 + usize::from(at.is_multiple_of(3))];
        let messages =
            part.iter().enumerate().flat_map(|(at, one)| kinds(at).iter().map(move |kind| (at % 4, avro(kind, one))));
        broker.send(&rig.input, messages);
        let daemon = rig.start(flags);
        let (series, count) = match random.random_range(0..5) {
            0 => ("tiestream_build_info{version=\"".to_owned() + env!("CARGO_PKG_VERSION") + "\"}", 1),
            1 => ("tiestream_events_total".into(), random.random_range(1..part.len())),
            2 => ("tiestream_checkpoints_total{outcome=\"written\"}".into(), random.random_range(1..3)),
            _ => ("tiestream_commits_total".into(), random.random_range(1..4)),
        };
        daemon.until(&series, |daemon| daemon.metric(&series) >= Some(count as f64));
        // This picks the moment of the fault, which nothing else waits on.
        std::thread::sleep(std::time::Duration::from_millis(random.random_range(0..120)));
        if round % 10 == 5 {
            broker.kill();
            daemon.signal("KILL");
            broker.resume();
        }
        log += &daemon.log();
        drop(daemon);
        if round % 4 == 2 {
            _ = std::fs::remove_dir_all(rig.scratch.path("state"));
        }
    }
    let (daemon, last) = (rig.start(flags), contacts.last().unwrap().time / (DAY / 4) * (DAY / 4));
    let last = *crate::oracle::ticks(&contacts, 7 * DAY, DAY / 4, last).last().unwrap();
    let records = broker.records_through(&rig.output, last);
    check_records(&records, &contacts, 7 * DAY, DAY / 4);
    assert!(log.contains("rebuilding the window") && records.iter().any(|record| record["type"] == "reset"), "{log}");
    daemon.stop().ok();

    // Only segments that are closed are compacted, and a later record closes one.
    let strong = strong_set(&broker.records(&rig.output));
    let producer = broker.producer();
    let is_compacted = || {
        producer.send(BaseRecord::<str, ()>::to("crash-ties").key("filler")).unwrap();
        producer.flush(PATIENCE).unwrap();
        std::thread::sleep(std::time::Duration::from_millis(200));
        let messages = broker.messages("crash-ties");
        (messages.iter().filter(|message| message.payload().is_some()).count() == strong.len()).then_some(())
    };
    wait_until(|| format!("compaction to {} records", strong.len()), is_compacted);
    assert!(!strong.is_empty() && current(&broker, "crash-ties", 1).iter().eq(&strong));
}
