//! Input that has changed, or gone, by the time that it is read again.

use rdkafka::producer::{BaseRecord, Producer};

use crate::broker::{Broker, PATIENCE, Rig, SHARED};
use crate::oracle::{Contact, check_records};
use crate::registry::{Registry, State, framed};
use crate::replay::contacts;
use crate::support::{Scratch, now, parse_records, wait_until};

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_rebuild_waits_for_the_registry_and_refuses_other_schemas_and_settings() {
    let (rig, contacts) = (Rig::new("reread", 1), contacts(2000));
    let registry = Registry::start(State::Sound);
    let send = |part: &[Contact]| SHARED.send(&rig.input, part.iter().map(|contact| (0, framed(7, contact))));
    let flags = format!("{} --idle never", registry.flag());
    send(&contacts[..1000]);
    let daemon = rig.start(&flags);
    rig.check(&contacts[..1000]);
    daemon.stop().ok();
    send(&contacts[1000..]);

    rig.start("").wait().fails(2, &["other --schema-registry", "allow_new_reading"]);
    rig.start(&format!("{flags} --timezone +02:00")).wait().fails(2, &["other --timezone"]);
    registry.turn(State::Altered);
    for _ in 0..2 {
        rig.start(&flags).wait().fails(1, &["the window held 660 events", "gives others", "allow_gap"]);
    }
    registry.turn(State::Empty);
    let daemon = rig.start(&flags);
    daemon.until_logged("waiting at topic reread-in, partition 0");
    registry.turn(State::Sound);
    rig.check(&contacts);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_window_that_compaction_has_thinned_is_refused_unless_a_checkpoint_has_it() {
    let (mut rig, contacts) = (Rig::new("thinned", 1), contacts(1000));
    rig.input = "thinned".into();
    SHARED.create("thinned", 1, &[("cleanup.policy", "compact"), ("segment.ms", "600000")]);
    let producer = SHARED.producer();
    let send = |part: &[Contact], stamp: i64| {
        for Contact { src, dst, time, .. } in part {
            let json = format!(r#"{{"src":"{src}","dst":"{dst}","time":{time}}}"#);
            producer.send(BaseRecord::to("thinned").key(src).payload(&json).timestamp(1000 * stamp)).unwrap();
        }
        producer.flush(PATIENCE).unwrap();
    };
    send(&contacts[..900], now() - 3600);
    let daemon = rig.start("--state-dir state --idle never");
    rig.check(&contacts[..900]);
    daemon.stop().ok().says(&["topic thinned is compacted", "min.compaction.lag.ms"]);
    // A later timestamp closes the segment, which can then be compacted.
    send(&contacts[900..], now());
    wait_until(|| "compaction".into(), || (SHARED.messages("thinned").len() < 200).then_some(()));

    rig.start("").wait().fails(1, &["the window held", "compacted", "allow_gap"]);
    let daemon = rig.start("--state-dir state --idle never");
    rig.check(&contacts);
    daemon.stop().ok();
    for flags in ["--set state.allow_gap=true", ""] {
        let daemon = rig.start(&format!("{flags} --idle never"));
        daemon.until("readiness", |daemon| daemon.get("/readyz").0 == 200);
        assert_eq!(daemon.stop().ok().log.contains("Going on without"), !flags.is_empty());
    }
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn nothing_of_an_input_that_was_recreated_during_a_freeze_comes_out() {
    let (rig, contacts) = (Rig::new("reborn", 1), contacts(1000));
    rig.send(&contacts);
    let daemons = ["--idle never", "--idle never --id to-file --output out.jsonl"].map(|flags| rig.start(flags));
    // The freeze must be short. After two seconds the daemons' regular look at their topics is due, and comes first.
    SHARED.recreate(&rig.input, &crate::replay::contacts(4000), || {
        rig.output_for(&contacts);
        daemons[1].until_metric("tiestream_events_total", 1000.0);
        daemons[1].until("a tick", |_| rig.scratch.read("out.jsonl").contains(r#""type":"window""#));
        daemons.iter().for_each(|daemon| daemon.signal("STOP"));
    });
    daemons.iter().for_each(|daemon| daemon.signal("CONT"));
    for daemon in daemons {
        daemon.wait().fails(1, &["reborn-in", "created"]);
    }
    for records in [SHARED.records(&rig.output), parse_records(&rig.scratch.read("out.jsonl"))] {
        assert!(check_records(&records, &contacts, 600, 60) <= contacts[999].time);
    }
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn shards_of_many_graphs_commit_where_offsets_have_little_room() {
    let broker = Broker::start(&["offset.metadata.max.bytes=1024"]);
    let rig = Rig::on(&broker, "cramped", 2);
    let event = |at: usize| {
        (at % 2, format!(r#"{{"src":"a","dst":"b","graph":"g{}","time":{}}}"#, at % 200, 1_700_000_000 + at / 10))
    };
    broker.send(&rig.input, (0..2000).map(event));
    for flags in ["--id once", "--id plain --set output.delivery=at-least-once --set state.allow_repeat=true"] {
        let daemon = rig.start(&format!("--sharding partition --idle never {flags}"));
        daemon.until_logged("kept within 1024 bytes");
        daemon.until_metric("tiestream_events_total", 2000.0);
        let log = daemon.stop().ok().log;
        assert!(!log.contains("has failed"), "{log}");
        let daemon = rig.start(&format!("--sharding partition --idle never {flags}"));
        daemon.until_metric("tiestream_graphs", 200.0);
        assert_eq!(daemon.metric("tiestream_events_total"), Some(0.0), "all was committed");
        daemon.stop().ok();
    }
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn proxies_are_used_as_curl_uses_them() {
    SHARED.create("proxied", 1, &[]);
    SHARED.send("proxied", contacts(10).iter().map(|contact| (0, framed(7, contact))));
    let (registry, proxy) = (Registry::start(State::Sound), Registry::start(State::Sound));
    let replay = |variables: &[(&str, &str)]| {
        let scratch = Scratch::new();
        let mut command = scratch.command(&format!("replay {} {}", SHARED.url("proxied"), registry.flag()));
        command.env_clear().envs(variables.iter().copied());
        crate::support::Process::start(command).wait().ok().says(&["used=10"]);
    };
    replay(&[("HTTPS_PROXY", &proxy.url)]);
    replay(&[("http_proxy", &proxy.url), ("NO_PROXY", "example.com, 127.0.0.0/8")]);
    assert_eq!([registry.requests().len(), proxy.requests().len()], [2, 0]);
    replay(&[("http_proxy", &proxy.url.replace("//", "//ann:p%40ss@"))]);
    let request = proxy.requests().concat();
    assert!(
        request.starts_with(&format!("GET {}/schemas/ids/7?subject=proxied-value HTTP/1.1", registry.url)),
        "{request}"
    );
    assert!(
        request.contains(&format!(": {}", &registry.url[7..])) && request.contains(": Basic YW5uOnBAc3M="),
        "{request}"
    );
}
