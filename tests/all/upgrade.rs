//! Taking over from an earlier release: from what it stored in `tests/fixtures/releases`, and from its program if
//! `BASELINE` names that. Otherwise this build stands in for it.

use std::path::Path;

use base64::Engine;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};
use rdkafka::{Message, Offset, TopicPartitionList};
use serde_json::{Value, json};

use crate::broker::{PATIENCE, Rig, SHARED};
use crate::replay::contacts;
use crate::support::{Scratch, wait_until};

const RELEASES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/releases");
const ANALYSES: [&str; 4] = ["spanners", "brokers", "effectors", "links"];
/// How a daemon starts with a checkpoint and without one, and what it then says.
const STARTS: [(&str, &str); 2] = [("--state-dir state", "from the checkpoint"), ("", "rebuilding the window")];

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_daemon_goes_on_from_the_baselines_checkpoint_or_offsets() {
    for (number, (state, words)) in STARTS.into_iter().enumerate() {
        let rig = Rig::new(&format!("upgrade-{number}"), 3);
        let stream = contacts(2970);
        let topics = format!("--input {} --output {}", SHARED.url(&rig.input), SHARED.url(&rig.output));
        let old = rig.scratch.start_baseline(&format!("run {topics} --window 10m --lateness 1s {state}"));
        rig.send(&stream[..1500]);
        rig.output_for(&stream[..1450]);
        old.stop().ok();
        let new = rig.start(state);
        rig.send(&stream[1500..]);
        rig.check(&stream);
        new.stop().ok().says(&[words]);
    }
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn a_worker_answers_the_baselines_jobs() {
    SHARED.create("upgrade-jobs", 2, &[]);
    let jobs = format!("--jobs {}", SHARED.url("upgrade-jobs"));
    let scratch = Scratch::new();
    scratch.run("generate --output events.csv").ok();
    let _worker = scratch.start(&format!("worker {jobs}"));
    let replay = "replay events.csv --window 1d --slide 12h --analyses all";
    let [alone, helped] = ["", &jobs].map(|jobs| scratch.start_baseline(&format!("{replay} {jobs}")).wait());
    for kind in ANALYSES {
        let [expected, found] = [&alone, &helped].map(|outcome| outcome.fields(kind, "window_end algorithm"));
        assert!(!found.is_empty() && found == expected, "{kind}: {}", helped.log);
    }
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn all_that_each_release_has_stored_opens() {
    let folders = std::fs::read_dir(RELEASES).unwrap().map(|entry| entry.unwrap().path());
    let folders: Vec<_> = folders.filter(|path| path.is_dir()).collect();
    assert!(folders.len() >= 2);
    (10..).zip(folders).for_each(|(number, folder)| take_over(&folder, number));
}

/// With `STORE_IN`, this makes a new release's fixture.
#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn all_that_the_baseline_stores_opens() {
    let scratch = Scratch::new();
    let folder = std::env::var_os("STORE_IN").map_or(scratch.path("stored"), Into::into);
    std::fs::create_dir(&folder).unwrap();
    store(&folder);
    take_over(&folder, 99);
}

/// The events before the upgrade, and in all.
const STORED_EVENTS: usize = 750;
const ALL_EVENTS: i64 = 1470;

/// Topics that hold the events before the upgrade, always at the same offsets. All `name`s must be equally long.
fn filled_rig(name: &str) -> (Rig<'static>, [String; 3]) {
    let rig = Rig::new(name, 3);
    let lines = crate::oracle::lines(&contacts(STORED_EVENTS as i64));
    let json =
        |line: &str| line.split(' ').zip(["src", "dst", "time"]).map(|(value, key)| (key, value)).collect::<Value>();
    SHARED.send(&rig.input, lines.lines().enumerate().map(|(index, line)| (index % 3, json(line).to_string())));
    let id_of = |topic: &str| {
        let described = SHARED.tool(&format!("topics --describe --topic {topic}"), "");
        let id = described.split_once("TopicId: ").unwrap().1.split_whitespace().next().unwrap();
        let bytes = base64::engine::general_purpose::URL_SAFE_NO_PAD.decode(id).unwrap();
        bytes.iter().map(|byte| format!("{byte:02x}")).collect()
    };
    let names = [name.into(), id_of(&rig.input), id_of(&rig.output)];
    (rig, names)
}

fn group(id: &str) -> BaseConsumer {
    SHARED.config().set("group.id", id).create().unwrap()
}

fn is_job(message: &[u8]) -> bool {
    message[12..20] == [0; 8]
}

/// Runs the baseline as a daemon, and as a replay with a worker, and keeps what they leave behind.
fn store(folder: &Path) {
    let (rig, names) = filled_rig("stored-00-0");
    let topics = format!("--input {} --output {} --id {}", SHARED.url(&rig.input), SHARED.url(&rig.output), names[0]);
    let flags = "--window 10m --lateness 1s --idle never --analyses all --every 5m --state-dir state";
    let daemon = rig.scratch.start_baseline(&format!("run {topics} {flags}"));
    rig.output_for(&contacts(STORED_EVENTS as i64));
    wait_until(|| daemon.log(), || SHARED.records(&rig.output).into_iter().find(|record| record["type"] == "links"));
    daemon.stop().ok();
    std::fs::copy(rig.scratch.path("state/checkpoint"), folder.join("checkpoint")).unwrap();
    let partitions = (0..3).map(|partition| (rig.input.clone(), partition, Offset::Invalid));
    let offsets = group(&names[0]).committed_offsets(TopicPartitionList::from_iter(partitions), PATIENCE).unwrap();
    let offsets: Vec<_> = offsets.elements().iter().map(|it| json!([it.offset().to_raw(), it.metadata()])).collect();
    let stored = json!({"names": names, "offsets": offsets});
    std::fs::write(folder.join("offsets.json"), format!("{stored:#}\n")).unwrap();
    let labels = SHARED.records(&rig.output).into_iter().filter(|it| it["type"] == "tie" || it["type"] == "window");
    std::fs::write(folder.join("output.jsonl"), labels.map(|record| format!("{record}\n")).collect::<String>())
        .unwrap();

    SHARED.create("stored-jobs", 1, &[]);
    let jobs = format!("--jobs {}", SHARED.url("stored-jobs"));
    rig.scratch.run("generate --events 400 --output events.csv").ok();
    let _worker = rig.scratch.start_baseline(&format!("worker {jobs}"));
    let replay = "replay events.csv --window 1h --slide 1h --analyses all --set analyses.job_timeout=36500d";
    rig.scratch.start_baseline(&format!("{replay} {jobs}")).wait().ok();
    // The last of each analysis, which has a memory.
    for message in SHARED.messages("stored-jobs").iter().filter_map(Message::payload).filter(|it| is_job(it)) {
        let is_named = |name: &&&str| message[..100].windows(name.len()).any(|bytes| bytes == name.as_bytes());
        std::fs::write(folder.join(format!("{}.job", ANALYSES.iter().find(is_named).unwrap())), message).unwrap();
    }
}

/// Puts what was stored on this broker, and has this build go on from it.
fn take_over(folder: &Path, number: usize) {
    let read = |name: &str| std::fs::read(folder.join(name)).unwrap();
    let stored: Value = serde_json::from_slice(&read("offsets.json")).unwrap();
    for (start, (state, words)) in STARTS.into_iter().enumerate() {
        let (rig, names) = filled_rig(&format!("stored-{number}-{start}"));
        // A broker chooses its topics' ids, so those and the names are all that is changed.
        let renamed = |mut bytes: Vec<u8>| {
            for (old, new) in stored["names"].as_array().unwrap().iter().zip(&names) {
                while let Some(at) = memchr::memmem::find(&bytes, old.as_str().unwrap().as_bytes()) {
                    bytes[at..at + new.len()].copy_from_slice(new.as_bytes());
                }
            }
            bytes
        };
        let mut offsets = TopicPartitionList::new();
        for (partition, entry) in (0..).zip(stored["offsets"].as_array().unwrap()) {
            let mut offset = offsets.add_partition(&rig.input, partition);
            offset.set_offset(Offset::Offset(entry[0].as_i64().unwrap())).unwrap();
            offset.set_metadata(String::from_utf8(renamed(entry[1].as_str().unwrap().into())).unwrap());
        }
        group(&names[0]).commit(&offsets, CommitMode::Sync).unwrap();
        SHARED.send(&rig.output, read("output.jsonl").trim_ascii().split(|&byte| byte == b'\n').map(|line| (0, line)));
        std::fs::create_dir(rig.scratch.path("state")).unwrap();
        std::fs::write(rig.scratch.path("state/checkpoint"), with_checksums(renamed(read("checkpoint")))).unwrap();

        let daemon = rig.start(&format!("--id {} --idle never --analyses all --every 5m --verify {state}", names[0]));
        let stream = contacts(ALL_EVENTS);
        rig.send(&stream[STORED_EVENTS..]);
        let records = rig.output_for(&stream);
        let log = daemon.stop().ok().says(&[words]).log;
        crate::oracle::check_records(&records, &stream, 600, 60);
        let has_reset = records.iter().any(|record| record["type"] == "reset");
        assert!(has_reset == state.is_empty() && !log.contains("damaged"), "{folder:?}: {log}");
    }

    let topic = format!("stored-jobs-{number}");
    SHARED.create(&topic, 1, &[]);
    SHARED.send(&topic, ANALYSES.map(|name| (0, read(&format!("{name}.job")))));
    let scratch = Scratch::new();
    let worker = scratch.start(&format!("worker --jobs {}", SHARED.url(&topic)));
    let messages = wait_until(|| worker.log(), || Some(SHARED.messages(&topic)).filter(|all| all.len() == 8));
    for reply in messages.iter().filter_map(Message::payload).filter(|it| !is_job(it)) {
        // After the chunk's header and the job's ticket.
        let reply: Value = serde_json::from_slice(&zstd::decode_all(&reply[52 + 8..]).unwrap()).unwrap();
        assert!(reply[0]["Ok"].as_array().is_some_and(|answers| !answers.is_empty()), "{folder:?}: {reply}");
    }
}

fn with_checksums(mut checkpoint: Vec<u8>) -> Vec<u8> {
    for (place, covered) in [(20, 28..checkpoint.len()), (24, 0..24)] {
        let checksum = crc32fast::hash(&checkpoint[covered]);
        checkpoint[place..place + 4].copy_from_slice(&checksum.to_le_bytes());
    }
    checkpoint
}
