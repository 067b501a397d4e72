//! Faults of the set-up, which are waited for and show as not ready, and messages that only look like one.

use crate::broker::{Rig, SHARED};
use crate::registry::{Registry, State, framed};
use crate::replay::contacts;
use crate::support::Process;

fn until_stalled(daemon: &Process, words: &str) {
    daemon.until_metric("tiestream_input_stalled", 1.0);
    assert_eq!(daemon.get("/readyz").0, 503);
    assert!(daemon.log().contains(words) && daemon.log().contains("partition 0, offset 0"), "{}", daemon.log());
    assert_eq!(daemon.metric("tiestream_events_skipped_total{reason=\"malformed\"}"), Some(0.0));
}

/// The daemons wait side by side, since each is stalled only after 15 seconds.
#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_registry_or_a_program_at_fault_skips_nothing_and_is_not_ready() {
    let contacts = contacts(1000);
    let start = |name: &str, state, flags: &str| {
        let (rig, registry) = (Rig::new(name, 1), Registry::start(state));
        SHARED.send(&rig.input, contacts.iter().map(|contact| (0, framed(7, contact))));
        let daemon = rig.start(&format!("--idle never {}", flags.replace("REGISTRY", &registry.flag())));
        (rig, registry, daemon)
    };
    let mended = [
        (start("away", State::Away, "REGISTRY"), "status 503"),
        (start("unknown", State::Empty, "REGISTRY"), "has no schema 7"),
        (start("unparsable", State::Unparsable, "REGISTRY"), "input.skip_schemas=7"),
    ];
    let restarted = [
        (start("forgotten", State::Sound, ""), "pass --schema-registry"),
        (start("endless", State::Sound, "REGISTRY --jq def␣f:f;f"), "input.skip_offsets=endless-in:0:0"),
    ];
    for ((rig, registry, daemon), words) in mended {
        until_stalled(&daemon, words);
        registry.turn(State::Sound);
        rig.check(&contacts);
        daemon.until_metric("tiestream_ready", 1.0);
    }
    for ((rig, registry, daemon), words) in restarted {
        until_stalled(&daemon, words);
        daemon.stop().ok();
        // There has been no event, so other flags are not refused.
        let _daemon = rig.start(&format!("--idle never {}", registry.flag()));
        rig.check(&contacts);
    }
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_stray_is_a_dead_letter_and_a_run_has_a_way_past() {
    let (rig, contacts) = (Rig::new("strays", 1), contacts(1000));
    let registry = Registry::start(State::InContext);
    let messages = contacts.iter().map(|contact| framed(7, contact));
    let mut messages: Vec<_> = messages.collect();
    messages.splice(500..500, vec![framed(9, &contacts[0]); 40]);
    messages.insert(0, framed(8, &contacts[0]));
    SHARED.send(&rig.input, messages.into_iter().map(|message| (0, message)));
    let flags = format!("{}/contexts/.linked", registry.flag());
    let replay = |more: &str| rig.scratch.run(&format!("replay {} {flags} {more}", SHARED.url(&rig.input)));
    replay("").fails(1, &["offset 501", "has no schema 9", "input.skip_schemas=9"]);
    replay("--set input.skip_offsets=strays-in:0:501-540").ok().says(&["used=1000 skipped=41"]);

    let _daemon = rig.start(&format!("{flags} --idle never --dead-letter dead.jsonl --set input.skip_schemas=9"));
    rig.check(&contacts);
    assert_eq!(rig.scratch.read("dead.jsonl").lines().count(), 41);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_message_that_brings_jq_down_is_a_bad_row_or_is_named() {
    let (rig, contacts) = (Rig::new("bomb", 1), contacts(1000));
    let deep = format!(r#"{{"src":"a","dst":"b","meta":"{}"}}"#, "[".repeat(20_000));
    let wide = format!(r#"{{"src":"a","dst":"b","meta":"\"{}\"","n":5000}}"#, "x".repeat(1 << 19));
    SHARED.send(&rig.input, [r#"{"n":1e15}"#.into(), deep, wide].map(|message| (0, message)));
    rig.send(&contacts);
    let flags = "--idle never --jq .meta|=(try␣fromjson␣catch␣null)|.copies=([range(.n//0)␣as␣$_|.meta]|tojson)";
    rig.start(flags).wait().fails(1, &["offset 2: one step of --jq", "input.skip_offsets=bomb-in:0:2"]);
    let daemon = rig.start(&format!("{flags} --set input.skip_offsets=bomb-in:0:2"));
    rig.check(&contacts);
    daemon.stop().ok().says(&["offset 0: --jq fails", "nested over 100 deep", "skipped=3"]);
}
