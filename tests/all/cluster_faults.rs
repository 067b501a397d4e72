//! A cluster between two topics of a real broker, while its processes die or are cut off.

use std::process::Command;

use crate::broker::{Broker, Rig};
use crate::cluster::cluster_of;
use crate::oracle::Contact;
use crate::replay::contacts;
use crate::support::Process;

const JOINED: &str = "this is process";

fn tick_records(rig: &Rig, stream: &[Contact]) -> usize {
    rig.check(stream).iter().filter(|record| record["type"] == "window").count()
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn every_tick_appears_once_while_each_process_is_killed_in_turn() {
    let rig = Rig::new("cluster", 3);
    let cluster = cluster_of(3);
    let start = |index: usize| match index {
        0 => rig.start(&format!("{cluster} --state-dir state-0 --set state.every=100ms --idle never")),
        _ => rig.scratch.start(&format!("peer {cluster} --index {index} --state-dir state-{index}")),
    };
    let mut processes = [0, 1, 2].map(|index| Some(start(index)));
    let stream = contacts(7 * 1500 - 30);
    let mut log = String::new();
    for (round, part) in stream.chunks(1500).enumerate() {
        // Half is committed before the kill, and half is on its way.
        rig.send(&part[..750]);
        rig.output_for(&part[..700]);
        rig.send(&part[750..]);
        log += &processes[0].as_ref().unwrap().log();
        processes[round % 3] = None;
        if round == 4 {
            _ = std::fs::remove_dir_all(rig.scratch.path("state-1"));
        }
        processes[round % 3] = Some(start(round % 3));
    }
    assert!(tick_records(&rig, &stream) > 170);
    for words in ["so this process starts again", "from the checkpoint", "no process has the file"] {
        assert!(log.contains(words), "{words}: {log}");
    }
}

fn ip(arguments: &str) {
    assert!(Command::new("ip").args(arguments.split(' ')).status().unwrap().success(), "ip {arguments}");
}

/// The test runs itself again in a network namespace of its own, so its addresses reach nothing outside.
#[test]
#[cfg_attr(not(all(real_kafka, target_os = "linux")), ignore = "needs Java 17, Maven and iproute2")]
fn a_process_that_is_cut_off_comes_back() {
    if std::env::var_os("IN_NAMESPACE").is_none() {
        let mut again = Command::new("unshare");
        again.args(["--map-root-user", "--net", "--mount"]).arg(std::env::current_exe().unwrap());
        let done = again.arg("a_process_that_is_cut_off_comes_back").env("IN_NAMESPACE", "1").output().unwrap();
        let printed = [done.stdout, done.stderr].map(|bytes| String::from_utf8(bytes).unwrap()).concat();
        assert!(printed.contains("1 passed"), "{printed}");
        return;
    }
    assert!(Command::new("mount").args(["-t", "tmpfs", "none", "/run"]).status().unwrap().success());
    for arguments in [
        "link set lo up",
        "netns add island",
        "link add name near type veth peer name far netns island",
        "address add 10.9.0.1/24 dev near",
        "link set near up",
        "-netns island address add 10.9.0.2/24 dev far",
        "-netns island link set far up",
    ] {
        ip(arguments);
    }
    let broker = Broker::start(&[]);
    let rig = Rig::on(&broker, "cut", 2);
    let cluster = "--cluster 10.9.0.1:7100,10.9.0.1:7101,10.9.0.2:7102 --set cluster.timeout=2s \
                   --set cluster.secret=00112233445566778899aabbccddeeff";
    let first = rig.start(&format!("{cluster} --idle never"));
    let _second = rig.scratch.start(&format!("peer {cluster} --index 1"));
    let mut command = Command::new("ip");
    command.args([
        "netns",
        "exec",
        "island",
        env!("CARGO_BIN_EXE_tiestream"),
        "peer",
        "--index",
        "2",
        "--listen",
        "off",
    ]);
    command.args(cluster.split_whitespace());
    let third = Process::start(command);

    let stream = contacts(2970);
    rig.send(&stream[..1500]);
    rig.output_for(&stream[..1450]);
    let joins = third.log().matches(JOINED).count();
    // With no address, its packets are dropped and nobody is told.
    ip("-netns island address flush dev far");
    rig.send(&stream[1500..]);
    first.until_logged("so this process starts again");
    third.until_logged("waiting for this machine to have that address");
    ip("-netns island address add 10.9.0.2/24 dev far");
    assert!(tick_records(&rig, &stream) > 45);
    assert!(third.log().matches(JOINED).count() > joins, "{}", third.log());
}
