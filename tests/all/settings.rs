//! Settings, and `check-config`.

use crate::support::{Process, Scratch};

#[test]
fn each_layer_outranks_the_next() {
    let scratch = Scratch::new().with("a.toml", "[window]\nsize = \"2h\"\n");
    let size = |arguments: &str, variable: bool| {
        let mut command = scratch.command(&format!("check-config {arguments}"));
        command.envs(variable.then_some(("TIESTREAM_WINDOW__SIZE", "3h")));
        Process::start(command).wait().ok().out.lines().find(|line| line.starts_with("size")).unwrap().to_owned()
    };
    assert_eq!(size("", false), "size = \"1d\"");
    assert_eq!(size("--config a.toml", false), "size = \"2h\"  # from a.toml, line 2");
    assert_eq!(size("--config a.toml", true), "size = \"3h\"  # from TIESTREAM_WINDOW__SIZE");
    assert_eq!(size("--config a.toml --set window.size=4h", true), "size = \"4h\"  # from --set");
    assert_eq!(size("--window 5h --set window.size=4h", true), "size = \"5h\"  # from --window");
}

#[test]
fn a_switch_turns_its_setting_on() {
    assert!(Scratch::new().run("check-config --verify").ok().out.contains("verify = \"true\""));
}

#[test]
fn the_usual_slide_is_the_largest_that_fits() {
    for (window, slide) in [("7d", "1d"), ("1d", "1h"), ("36h", "1h"), ("90s", "1s"), ("1s", "1ms")] {
        assert!(
            Scratch::new()
                .run(&format!("check-config --window {window}"))
                .out
                .contains(&format!("slide = \"{slide}\""))
        );
    }
}

#[test]
fn mistakes_exit_with_2_and_name_the_cure() {
    let scratch =
        Scratch::new().with("typo.toml", "[window]\n\nslid = \"1h\"\n").with("broken.toml", "[window]\nsize = 7d\n");
    for (arguments, words) in [
        ("--config typo.toml", &["typo.toml, line 3", "did you mean window.slide?"][..]),
        ("--config broken.toml", &["broken.toml, line 2", "quotes"]),
        ("--config missing.toml", &["missing.toml"]),
        ("--set window=1h", &["did you mean window.size?"]),
        ("--window 7", &["--window \"7\"", "unit"]),
        ("--window 0s", &["--window", "1ms"]),
        ("--window 1h --slide 7m", &["--slide", "does not divide"]),
        ("--weight heavy", &["count, sum, decay, unit"]),
        ("--columns src,src", &["twice"]),
        ("--timezone Mars", &["Europe/Paris"]),
        ("--timezone Etc/Unknown", &["Europe/Paris"]),
        ("--from 5 --until 5", &["after --from"]),
        ("--set spanners.k=0", &["spanners", "at least 1"]),
        ("--set brokers.radii=2,1", &["brokers", "must rise"]),
        ("--set brokers.radii=1,2,4", &["one budget for each radius"]),
        ("--every 90m", &["--every", "multiple of the slide"]),
        ("--analyses hubs", &["spanners, brokers"]),
        ("--set kafka.no.such.key=1", &["kafka.no.such.key", "No such configuration"]),
        ("--set kafka.group.id=x", &["--id"]),
        ("--set kafka.consumer.isolation.level=READ_UNCOMMITTED", &["aborted transactions"]),
        ("--set kafka.topic.partitioner=random", &["lose their order"]),
        ("--set kafka.check.crcs=0", &["damaged message"]),
        ("--set kafka.enable.idempotence=f", &["lost, repeated"]),
        ("--set kafka.api.version.request=false", &["no transactions"]),
        ("--set kafka.offset.store.method=file", &["not be kept in Kafka"]),
        ("--set kafka.topic.metadata.refresh.interval.ms=-1", &["new partitions"]),
        ("--set kafka.metadata.recovery.strategy=none", &["another address"]),
        ("--idle soon", &["--idle", "or never"]),
        ("--set output.delivery=exactly-once", &["needs Kafka"]),
        ("--input kafka://127.0.0.1:1/a --output kafka://127.0.0.1:1/a", &["feed itself"]),
        ("--set limits.edges=0", &["limits.edges", "from 1 up"]),
    ] {
        scratch.run(&format!("check-config {arguments}")).fails(2, words);
    }
    scratch.run("run --input file.csv").fails(2, &["tiestream replay"]);
}

#[test]
fn what_check_config_prints_is_a_config_file() {
    let printed = Scratch::new().run("check-config --window 7d --columns time,src,dst").ok().out;
    let saved_by_notepad =
        crate::reading::utf16(&format!("\u{feff}{}", printed.replace('\n', "\r\n")), u16::to_le_bytes);
    let again = Scratch::new().with("a.toml", saved_by_notepad).run("check-config --config a.toml").ok().out;
    let values =
        |text: &str| text.lines().map(|line| line.split("  # from").next().unwrap().to_owned()).collect::<Vec<_>>();
    assert_eq!(values(&again), values(&printed));
}

#[test]
fn the_example_configs_are_valid() {
    let examples: Vec<_> = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/config")).unwrap().collect();
    assert!(examples.len() >= 2);
    for example in examples {
        Scratch::new()
            .with("a.toml", std::fs::read(example.unwrap().path()).unwrap())
            .run("check-config --config a.toml --state-dir state")
            .ok();
    }
}

#[test]
fn completions_know_the_flags() {
    assert!(Scratch::new().run("completions bash").ok().out.contains("--window"));
}

#[test]
fn a_streams_config_serves_for_one_answer_and_a_lacking_format_is_refused() {
    let scratch =
        Scratch::new().with("in", "a b\n").with("a.toml", "analyses.every = '2h'\nlinks.every = '1h'\nlinks.k = '1_0'");
    ["analyze links", "export"]
        .into_iter()
        .for_each(|command| _ = scratch.run(&format!("{command} in --config a.toml")).ok());
    scratch.run("export in --analyses links --set links.node=typo").fails(1, &["check its spelling"]);
    scratch.run("inspect in --output-format csv").fails(2, &["no such output"]);
    scratch.run("generate --output-format table").fails(2, &["no such output"]);
}

#[test]
fn check_config_refuses_what_a_start_would_and_changes_nothing() {
    let scratch = Scratch::new().with("file", "");
    let kafka = "--input kafka://127.0.0.1:1/in --output kafka://127.0.0.1:1/out --set kafka";
    scratch.pipe("run --window 1h --state-dir used", "a b 1\n").ok();
    for (arguments, code, words) in [
        (format!("{kafka}.delivery.timeout.ms=120000"), 2, "transaction.timeout.ms"),
        (format!("{kafka}.acks=1"), 2, "acks"),
        (format!("{kafka}.consumer.receive.message.max.bytes=5000"), 2, "fetch.max.bytes"),
        (format!("{kafka}.security.protocol=ssl --set kafka.ssl.ca.location=missing.pem"), 2, "ssl.ca.location"),
        ("--output missing/out".into(), 1, "cannot write"),
        ("--dead-letter used".into(), 2, "it is a folder"),
        ("--state-dir file/state".into(), 1, "as the state folder"),
        ("--state-dir used".into(), 2, "--window 1h"),
    ] {
        for command in ["check-config", "run"] {
            scratch.run(&format!("{command} {arguments}")).fails(code, &[words]);
        }
    }
    scratch
        .run(&format!("check-config {kafka}.isolation.level=read_committed --state-dir new --dead-letter dead"))
        .ok();
    assert!(!scratch.path("new").exists() && !scratch.path("dead").exists());
}

#[test]
fn help_shows_the_defaults_of_its_own_command() {
    let default = |command: &str, flag: &str| {
        let help = Scratch::new().run(&format!("{command} --help")).ok().out;
        let after = help.split_once(&format!("  {flag} <")).unwrap().1.split_once("[default:").unwrap().1;
        after.split_once(']').unwrap().0.trim().to_owned()
    };
    let cases =
        [("analyze ties", "--ties"), ("analyze ties", "--effort"), ("export", "--window"), ("replay", "--ties")];
    assert_eq!(cases.map(|(command, flag)| default(command, flag)), ["all", "60", "all", "changes"]);
}

#[test]
fn a_registrys_headers_are_not_shown() {
    let shown = Scratch::new().run("check-config --set registry.headers=X-Api-Key=secret1").ok().out;
    assert!(shown.contains("headers = \"(hidden)\"") && !shown.contains("secret1"), "{shown}");
    let flags = "--schema-registry http://127.0.0.1:1 --set registry.headers=X-Api-Key:secret1";
    let log = Scratch::new().run(&format!("check-config {flags}")).log;
    assert!(log.contains("registry.headers = \"(hidden)\"") && !log.contains("secret1"), "{log}");
}
