//! `run` on standard input.

use crate::support::{Outcome, Process, Scratch, now, parse_records};

fn run(input: &str) -> Outcome {
    Scratch::new().pipe("run --window 30s --slide 10s --lateness 2s --columns src,dst,time", input)
}

fn events_by_tick(outcome: &Outcome) -> Vec<(i64, u64)> {
    outcome
        .of_type("window")
        .iter()
        .map(|record| (crate::oracle::seconds(&record["window_end"]), record["events"].as_u64().unwrap()))
        .collect()
}

#[test]
fn a_straggler_counts_in_its_own_tick_then_in_the_next_then_not_at_all() {
    assert_eq!(events_by_tick(&run("a b 1\na b 11\nc d 9\na b 15\n")), [(10, 2), (20, 4)]);
    assert_eq!(events_by_tick(&run("a b 1\na b 12\nc d 9\na b 15\n")), [(10, 1), (20, 4)]);
    let outcome =
        run("a b 1\na b 25\na b 35\nc d 9\n").says(&["line 4", "has left the window", "1 older than the window"]);
    assert_eq!(events_by_tick(&outcome), [(10, 1), (30, 2), (40, 2)]);
}

#[test]
fn one_wrong_timestamp_never_flushes_the_window() {
    for input in ["a b 1\na b 2\nx y 9999\na b 3\na b 14\n", "x y 9999\na b 1\na b 2\na b 3\na b 14\n"] {
        assert_eq!(events_by_tick(&run(input).says(&["used=4 skipped=1", "far ahead"])), [(10, 3), (20, 4)]);
    }
    assert_eq!(events_by_tick(&run("a b 1\nx y 99999999999\na b 2\n").says(&["ahead of the clock"])), [(10, 2)]);
}

#[test]
fn a_real_gap_just_works() {
    let outcome = run("a b 1\na b 2\nc d 31536001\nc d 31536002\nc d 31536013\n").says(&["skipped=0"]);
    assert_eq!(events_by_tick(&outcome), [(10, 2), (40, 0), (31_536_010, 2), (31_536_020, 3)]);
}

#[test]
fn bad_lines_are_skipped_and_logged_at_a_bounded_rate() {
    let good = "{\"src\":\"a\",\"dst\":\"b\",\"time\":1}\n";
    let input = format!("{good}{}{}\n{good}", "{\"src\":\nnot json\n".repeat(500), "x".repeat(5 << 20));
    let outcome = Scratch::new().pipe("run", input).says(&["used=2 skipped=1001", "1 too long", "line 2"]);
    assert!(outcome.log.lines().count() < 40, "{}", outcome.log);
    Scratch::new().pipe("run", "hello world\na,b,5\nb,c,6\n").ok().says(&["used=2"]);
    Scratch::new().pipe("run --on-error fail", format!("{good}{{\n")).fails(1, &["standard input, line 2"]);
}

#[test]
fn a_quiet_stream_ticks_until_its_window_is_empty() {
    let mut daemon = Scratch::new().start("run --window 200ms --slide 100ms --lateness 0s");
    daemon.send("{\"src\":\"a\",\"dst\":\"b\"}\n");
    daemon.until("the tie to go", |daemon| daemon.out().contains("\"edges\":0"));
    assert_eq!(daemon.stop().fields("tie", "a b label"), ["a b strong", "a b gone"]);
}

#[test]
fn metrics_and_health_are_served_and_a_signal_loses_nothing() {
    for signal in ["TERM", "INT"] {
        let scratch = Scratch::new();
        let mut daemon = scratch.start("run --listen 127.0.0.1:0");
        daemon.send("a b 1700000000\nb c 1700000001\nc c 1700000002\n");
        daemon.until_metric("tiestream_events_skipped_total{reason=\"self_loop\"}", 1.0);
        assert_eq!(daemon.metric("tiestream_events_total"), Some(2.0));
        assert_eq!(["/healthz", "/readyz", "/nothing"].map(|path| daemon.get(path).0), [200, 200, 404]);
        scratch.run(&format!("run --listen {}", daemon.address())).fails(1, &["cannot listen", "--listen"]);
        daemon.signal(signal);
        assert_eq!(daemon.wait().fields("window", "events"), ["2"]);
    }
}

#[test]
fn logs_can_be_json() {
    let logs = parse_records(&Scratch::new().pipe("run --log-format json", "a b 1\n").ok().log);
    assert_eq!(logs.last().unwrap()["used"], 1);
}

/// The C libraries' exit handlers crash the threads of Kafka clients that are still closing, now and then.
#[test]
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn no_way_out_runs_exit_handlers() {
    let scratch = Scratch::new();
    for (arguments, code) in [("run", 0), ("replay missing", 1), ("run --window soon", 2)] {
        let mut command = scratch.command(arguments);
        command.env("LD_DEBUG", "files");
        let mut process = crate::support::Process::start(command);
        process.close_input();
        let outcome = process.wait().fails(code, &["calling init"]);
        assert!(!outcome.log.contains("calling fini"), "{arguments}");
    }
}

#[test]
fn a_quiet_stream_falls_no_further_behind_the_clock() {
    let mut daemon = Scratch::new().start("run --window 1h --slide 1s --lateness 0s --listen 127.0.0.1:0");
    daemon.send("src,dst,time\na,b,1700000000\n");
    let metric = |name: &str| daemon.metric(&format!("tiestream_{name}_seconds")).unwrap();
    daemon.until("three quiet ticks", |_| metric("last_tick_timestamp") >= 1_700_000_003.0);
    let delay = metric("watermark_delay");
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
    assert!(now - delay >= 1_700_000_003.0, "event time is at {}", now - delay);
}

#[test]
fn an_early_event_waits_and_costs_the_others_nothing() {
    let start = now() - 100;
    let line = |second: i64| format!("a b {}\n", start + second);
    let input: String = (0..40).chain(1300..1303).chain(40..80).map(line).collect();
    for window in ["5m", "1h"] {
        let outcome = Scratch::new().pipe(&format!("run --window {window} --slide 10s --columns src,dst,time"), &input);
        let ticks = events_by_tick(&outcome.says(&["used=80 skipped=3 early=3", "the input ended first"]));
        assert!(ticks.len() >= 8 && ticks.iter().all(|&(end, events)| events as i64 == (end - start).min(80)));
    }
}

#[test]
fn after_a_stall_idle_never_gives_the_windows_of_a_replay_and_the_default_names_the_flag() {
    let scratch = Scratch::new();
    let line = |second: i64| format!("a b{} {}\n", second % 3, 1_700_000_000 + second);
    let [before, after]: [String; 2] = [0..5, 5..20].map(|seconds| seconds.map(line).collect());
    let flags = "--window 3s --slide 1s --columns src,dst,time";
    let mut daemons = ["never", "10m", "0s"]
        .map(|idle| scratch.start(&format!("run {flags} --lateness 0s --listen 127.0.0.1:0 --idle {idle}")));
    for daemon in &mut daemons {
        daemon.send(&before);
        daemon.until_metric("tiestream_events_total", 5.0);
    }
    let last_tick = |daemon: &Process| daemon.metric("tiestream_last_tick_timestamp_seconds");
    daemons[2].until("the clock to move time", |daemon| last_tick(daemon) >= Some(1_700_000_008.0));
    for daemon in &mut daemons {
        daemon.send(&after);
    }
    daemons[2].until_metric("tiestream_events_late_total", 2.0);
    let [never, patient, usual] = daemons.map(|mut daemon| {
        daemon.close_input();
        daemon.wait().ok()
    });
    let replayed = scratch.pipe(&format!("replay - {flags}"), before + &after).ok().out;
    assert_eq!([never.out, patient.out], [replayed.as_str(); 2]);
    usual.says(&["has left the window, because the clock moved time", "has missed its tick", "--idle never"]);
}

#[test]
fn a_straggler_is_counted_and_not_blamed_on_the_clock() {
    let outcome = run("a b 1\na b 12\nc d 9\na b 15\n").says(&["line 3", "raise --lateness", "late=1"]);
    assert!(!outcome.log.contains("--idle"));
}

#[test]
fn a_stray_with_a_contact_and_an_item_is_one_event() {
    let input = "src,dst,item,time\na,b,,1\na,b,,2\nx,y,jazz,9999\nx,y,,9999\nx,,jazz,9999\na,b,,3\n";
    let outcome = Scratch::new().pipe("run --window 30s --dead-letter -", input).says(&["read=6 used=3 skipped=3"]);
    assert!(
        outcome.fields("dead_letter", "input")[0].contains(r#""dst":"y""#) && outcome.out.matches("jazz").count() == 2
    );
}

#[test]
fn a_long_line_that_starts_like_json_is_a_bad_row_of_csv() {
    let input = format!("[{}\n", "x".repeat(2_000_000));
    Scratch::new().pipe("run --format csv", input).fails(1, &["used=0 skipped=1"]);
}

#[test]
fn a_stream_that_is_nearly_all_skipped_is_not_ready() {
    let scratch = Scratch::new();
    let mut daemon = scratch.start("run --listen 127.0.0.1:0");
    let [good, bad] = [r#"{"src":"a","dst":"b"}"#, r#"{"sender":1}"#].map(|line| format!("{line}\n"));
    daemon.send(good.repeat(100) + &bad.repeat(30));
    daemon.until_metric("tiestream_input_failing", 1.0);
    assert_eq!(daemon.get("/readyz").0, 503);
    daemon.send(good.repeat(5));
    daemon.until_metric("tiestream_ready", 1.0);
}

#[test]
fn two_signals_at_once_are_one_and_a_later_one_ends_the_wait() {
    let scratch = Scratch::new();
    let mut daemon = scratch.start("run --listen 127.0.0.1:0");
    daemon.send("a b 1700000000\n");
    daemon.until_metric("tiestream_events_total", 1.0);
    // Two of one kind would be merged by the system while it is frozen.
    ["STOP", "TERM", "INT", "CONT"].into_iter().for_each(|signal| daemon.signal(signal));
    assert_eq!(daemon.wait().fields("window", "events"), ["1"]);

    // Nobody opens the pipe, so the stop gets nowhere.
    assert!(std::process::Command::new("mkfifo").arg(scratch.path("pipe")).status().unwrap().success());
    let daemon = scratch.start("run --listen 127.0.0.1:0 --output pipe --set daemon.stop_timeout=1h");
    daemon.get("/healthz");
    daemon.until("a second signal", |daemon| {
        daemon.signal("TERM");
        daemon.log().contains("a second signal")
    });
}
