//! Wrong clocks, open transactions and equal times, on a real broker.

use rdkafka::producer::{BaseProducer, BaseRecord, Producer};

use crate::broker::{PATIENCE, Rig, SHARED};
use crate::oracle::{Contact, check_records, seconds};
use crate::replay::contacts;
use crate::support::now;

/// A contact every second, from `start` on.
fn contacts_from(start: i64, count: i64) -> Vec<Contact> {
    contacts(count).into_iter().zip(start..).map(|(contact, time)| Contact { time, ..contact }).collect()
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_fast_clock_costs_other_events_nothing_even_after_a_restart() {
    for (name, window) in [("fast-5m", 300), ("fast-1h", 3600)] {
        let (rig, start) = (Rig::new(name, 2), now() - 200);
        let (right, fast) = (contacts_from(start, 150), contacts_from(start + 1250, 3));
        let flags = format!("--window {window}s --slide 10s --idle never");
        let daemon = rig.start(&flags);
        for (part, total) in [(&right[..50], 50.0), (&fast[..], 53.0), (&right[50..100], 103.0)] {
            SHARED.send_contacts(&rig.input, 1, part);
            daemon.until_metric("tiestream_events_total", total);
        }
        daemon.until_metric("tiestream_events_early_total", 3.0);
        daemon.stop().ok().says(&["ahead of the clock", "this machine's clock is slow", "skipped=0"]);

        SHARED.send_contacts(&rig.input, 1, &right[100..]);
        let _daemon = rig.start(&flags);
        let records = SHARED.records_through(&rig.output, start + 130);
        assert!(check_records(&records, &right, window, 10) <= now());
    }
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_fast_clock_in_a_backlog_costs_nothing_though_the_clock_has_passed_its_events() {
    let (rig, right) = (Rig::new("fast-backlog", 1), contacts(4000));
    let fast = contacts_from(right[1000].time + 1200, 200);
    rig.send(&[&right[..1000], &fast, &right[1000..]].concat());
    let daemon = rig.start("");
    let mut all = [right, fast].concat();
    all.sort_by_key(|contact| contact.time);
    rig.check(&all);
    daemon.stop().ok().says(&["skipped=0"]);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn time_waits_for_an_open_transaction() {
    let (rig, contacts) = (Rig::new("open", 1), contacts(120));
    // Only this one is free of the transaction, so its ticks show that seconds have passed.
    let witness = Rig::new("open-witness", 1);
    let producer: BaseProducer = SHARED.config().set("transactional.id", "open").create().unwrap();
    producer.init_transactions(PATIENCE).unwrap();
    for rig in [&rig, &witness] {
        SHARED.send(&rig.input, contacts[..20].iter().map(|contact| (0, contact.line())));
    }
    producer.begin_transaction().unwrap();
    for line in contacts[20..].iter().map(|contact| contact.line()) {
        producer.send(BaseRecord::<(), str>::to(&rig.input).payload(&line)).unwrap();
    }
    producer.flush(PATIENCE).unwrap();
    let [daemon, _witness] = [&rig, &witness].map(|rig| rig.start("--window 3s --slide 1s --lateness 0s"));
    daemon.until_metric("tiestream_events_total", 20.0);
    daemon.until_metric("tiestream_partition_lag_messages{partition=\"0\",topic=\"open-in\"}", 100.0);
    SHARED.records_through(&witness.output, contacts[23].time);
    producer.commit_transaction(PATIENCE).unwrap();
    check_records(&SHARED.records_through(&rig.output, contacts[119].time), &contacts, 3, 1);
    daemon.stop().ok().says(&["used=120 skipped=0"]);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_slow_clock_of_ours_delays_the_ticks_and_changes_none() {
    let (rig, contacts) = (Rig::new("slow-clock", 2), contacts_from(now() + 8, 4));
    let daemon = rig.start("--window 3s --slide 1s --idle never");
    rig.send(&contacts);
    daemon.until("a tick", |_| {
        let last = SHARED.records(&rig.output).last().map(|record| seconds(&record["window_end"]));
        assert!(last <= Some(now()));
        last >= Some(contacts[2].time)
    });
    check_records(&SHARED.records(&rig.output), &contacts, 3, 1);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_replay_orders_equal_times_by_partition_and_offset() {
    let rig = Rig::new("equal", 4);
    let at = |index: usize| format!("n{} m{} {}\n", index * index % 211, index * 7 % 199, 1_700_000_000 + index / 200);
    SHARED.send(&rig.input, (0..40_000).map(|index| (index % 4, at(index))));
    let by_partition: String = (0..4).flat_map(|partition| (partition..40_000).step_by(4)).map(at).collect();
    let replay = "replay --window 20s --columns src,dst,time";
    let expected = crate::support::on_file(replay, by_partition).ok().out;
    for flags in ["", "--set limits.sort_memory=1MiB"] {
        assert!(rig.scratch.run(&format!("{replay} {} {flags}", SHARED.url(&rig.input))).ok().out == expected);
    }
}
