//! The analyses, in `analyze`, in streams and in the demo.

use serde_json::{Value, json};

use crate::broker::{Rig, SHARED};
use crate::support::{Process, Scratch, on_file, parse_records, wait_until};

const KINDS: [&str; 4] = ["spanners", "brokers", "effectors", "links"];
/// Two triangles, joined through m.
const BRIDGE: &str = "a b\nb c\nc a\nc m\nm x\nx y\ny z\nz x\n";

/// An analysis that outlasts any test, on the events of `slow_stream`.
const SLOW: &str = "--analyses brokers --set brokers.effort=4000000000 --set brokers.undirected=true";

fn slow_stream(seconds: std::ops::Range<i64>) -> Vec<String> {
    seconds.map(|at| format!("n{} n{} {}\n", at * 7 % 211, (at * at + 3) % 199, 1_699_999_800 + at)).collect()
}

#[test]
fn each_question_has_its_answer() {
    let answer = |question: &str| on_file(&format!("analyze {question}"), BRIDGE).records().remove(0);
    let spanners = answer("spanners -k 1");
    let bridge = json!([{"node": "m", "score": 9.0, "cuts_off": [3], "communities": ["1", "2"]}]);
    assert_eq!((&spanners["nodes"], &spanners["separated_pairs"]), (&bridge, &json!(9)));
    assert_eq!(
        answer("brokers --radii 1,4 --budgets 1")["teams"],
        json!([
            {"radius": 1, "nodes": [], "members": []},
            {"radius": 4, "nodes": ["c"], "members": [{"node": "c", "reaches": 7, "reaches_alone": 7, "uncontacted": false}]},
        ])
    );
    assert_eq!(answer("brokers --radii 1 --undirected")["size"], 2);
    let links = answer("links --node a -k 1");
    assert_eq!([&links["links"][0]["node"], &links["distance_sum"]], [&json!("m"), &json!(15)]);
    let effectors = answer("effectors -k 1");
    assert_eq!([&effectors["item"], &effectors["active"]], [&Value::Null, &json!(7)]);
    assert_eq!(
        on_file("analyze spanners --on strong -k 9", BRIDGE).of_type("spanners")[0]["nodes"].as_array().unwrap().len(),
        6
    );
}

#[test]
fn a_weak_tie_names_the_strong_ties_that_keep_it_weak() {
    let events = "A B 10\nB C 1\nB D 1\nC D 5\nC E 7\nE D 6\n";
    let outcome = on_file("analyze ties --weight sum --node B", events);
    assert_eq!(outcome.fields("tie", "a b blocking_ties blocking_weight"), ["A B null null", "B C 2 17", "B D 2 16"]);
    assert_eq!(
        outcome.records()[1]["blocked_by"],
        json!([{"center": "B", "other": "A", "strong_weight": 10}, {"center": "C", "other": "E", "strong_weight": 7}])
    );
    on_file("analyze ties --weight sum --node Z", events).fails(1, &["\"Z\" is not in the graph"]);
}

#[test]
fn sorted_ends_get_a_warning_and_undirected_means_both_ways_for_every_analysis() {
    let pairs = || (0..300).map(|at| (at * 7 % 53, 53 + at * 11 % 47, 1_700_000_000 + at));
    let sorted: String = pairs().map(|(a, b, time)| format!("{a} {b} {time}\n")).collect();
    let both: String = pairs().map(|(a, b, time)| format!("{a} {b} {time}\n{b} {a} {time}\n")).collect();
    for question in ["brokers", "effectors"] {
        on_file(&format!("analyze {question}"), &sorted).says(&["--undirected"]);
        let once = on_file(&format!("analyze {question} --undirected"), &sorted);
        let twice = on_file(&format!("analyze {question}"), &both);
        assert_eq!(once.fields(question, "effectors size"), twice.fields(question, "effectors size"));
        assert!(!once.log.contains("WARN") && !twice.log.contains("WARN"));
    }
    let stream = |flags: &str| {
        on_file(&format!("replay --window all --analyses brokers {flags}"), &sorted).fields("brokers", "size")
    };
    assert_eq!(stream("--undirected"), stream("--set brokers.undirected=true"));
    assert_ne!(stream("--undirected"), stream(""));
    on_file("analyze links --undirected --directed", &sorted).fails(2, &["not both"]);
}

#[test]
fn a_negative_weight_that_is_ignored_gets_a_warning() {
    on_file("analyze spanners", "src,dst,weight\na,b,2\nb,c,-3\n").says(&["line 3", "negative"]);
}

#[test]
fn a_time_limit_ends_by_itself_or_with_the_best_so_far_on_a_signal() {
    let scratch = Scratch::new().with("events", slow_stream(0..2000).concat());
    for (question, kind) in
        [("spanners -k 40", "spanners"), ("brokers --undirected --radii 1", "brokers"), ("brokers --size 3", "brokers")]
    {
        let command = format!("analyze {question} events --effort 1 --time-limit");
        assert_eq!(scratch.run(&format!("{command} 100ms")).of_type(kind).len(), 1);
        let search = scratch.start(&format!("{command} 1h"));
        search.until_logged("of 3600 s");
        search.signal("INT");
        assert_eq!(search.wait().of_type(kind).len(), 1);
    }
    scratch.run("analyze spanners events --algorithm greedy --time-limit 1s").fails(2, &["only --algorithm search"]);
}

#[test]
fn a_question_that_suits_one_of_several_graphs_is_answered_there() {
    let events = "graph,src,dst\ng,a,b\ng,b,c\nh,x,y\nh,y,z\n";
    let outcome = on_file("analyze links --node x", events);
    assert_eq!(
        [outcome.fields("links", "graph node"), outcome.fields("skipped", "graph analysis")],
        [["h x"], ["g links"]]
    );
    on_file("analyze links --node q", events).fails(1, &["\"q\" is not in the graph"]);
}

#[test]
fn empty_and_tiny_graphs_get_sensible_answers() {
    for (input, size) in [("", 0), ("a b\n", 1)] {
        assert_eq!(on_file("analyze spanners", input).fields("spanners", "separated_pairs"), ["0"]);
        assert_eq!(on_file("analyze brokers", input).fields("brokers", "size"), [size.to_string()]);
        assert_eq!(on_file("analyze effectors", input).fields("effectors", "active"), [size.to_string()]);
        assert_eq!(on_file("analyze links", input).of_type("links").len(), 2 * size);
    }
}

#[test]
fn each_kind_of_influence_gives_its_chances() {
    let input = "src,dst,weight,item,time\na,b,0.5,,0\na,b,0.1,,0\nc,b,0.2,,0\na,,,x,1\nb,,,x,2\nb,,,y,3\nlone,,,x,4\n";
    let tree = |flags: &str| {
        on_file(&format!("analyze effectors --algorithm search --item x --show-tree -k 1 {flags}"), input)
            .records()
            .remove(0)
    };
    for (flags, probability) in
        [("", 0.5), ("--influence cascade", 2.0 / 3.0), ("--influence weight --tree arborescence", 0.3)]
    {
        let found = tree(flags);
        assert_eq!(found["tree"], json!([{"parent": "a", "node": "b", "probability": probability}]), "{flags}");
        assert_eq!(
            [&found["active"], &found["effectors"], &found["tree_cost"]],
            [&json!(3), &json!(["a"]), &json!(1.0 + (1.0 - probability))]
        );
    }
    on_file("analyze effectors --influence weight", input.replace("0.2", "2")).fails(1, &["line 4", "no probability"]);
    on_file("analyze effectors --item z", input).fails(1, &["\"z\""]);
}

#[test]
fn side_files_are_read_as_people_save_them_and_their_faults_have_a_line() {
    let with = |flags: &str, table: &[u8]| {
        Scratch::new().with("in", BRIDGE).with("table", table).run(&format!("analyze {flags} table in"))
    };
    let excel = crate::reading::utf16(
        "\u{feff}My model\r\nProbability;Node;Candidate\r\n0,5;a;x\r\n;;\r\n25%;\"a\";z\r\n",
        u16::to_le_bytes,
    );
    for table in [&b"a,x,0.5\na,z,0.25\n"[..], b"who whom likelihood\na x .5\na z 2.5e-1", &excel] {
        assert_eq!(with("links --candidates", table).fields("links", "node expected_reduction"), ["a 3.875"]);
    }
    for (row, fault) in [
        ("a,z,1.5", "not from 0 to 1"),
        ("a,a,1", "its own"),
        ("a,b,1", "neighbour"),
        ("a,q,1", "not in the graph"),
        ("a,x,1", "twice"),
        ("a,z", "no probability"),
    ] {
        with("links --candidates", format!("a,x,0.5\n\n{row}\n").as_bytes()).fails(1, &["table, line 3", fault]);
    }
    for table in ["x\ny\n", "\u{feff}id\r\n x \r\n\"y\"", "age,node\n1,x\n2,y\n"] {
        assert_eq!(with("effectors --active", table.as_bytes()).fields("effectors", "active"), ["2"]);
    }
    with("effectors --active", b"x\nx y\n").fails(1, &["table, line 2", "\"x y\" is not in the graph"]);
    assert_eq!(
        with("spanners -k 1 --communities", b"c\tleft\tF\nx\tright\tM\nx\tfar\tM\n").fields("spanners", "rho"),
        ["1.5"]
    );
    on_file("analyze links --node nobody", BRIDGE).fails(1, &["\"nobody\" is not in the graph"]);
    on_file("analyze brokers --algorithm tree", BRIDGE).fails(1, &["not a directed forest"]);
}

#[test]
fn analyses_run_at_their_intervals_on_graphs_that_changed_and_at_the_end() {
    let input = "src,dst,time,graph\na,b,1,g\na,b,2,h\nb,c,65,g\nc,d,205,g\n";
    let outcome =
        on_file("replay --window 1h --slide 10s --every 1m --analyses spanners,brokers --set brokers.every=2m", input);
    let times = |kind| {
        outcome
            .fields(kind, "graph window_end")
            .iter()
            .map(|line| line.replace("1970-01-01T00:", ""))
            .collect::<Vec<_>>()
    };
    assert_eq!(times("spanners"), ["g 01:00Z", "h 01:00Z", "g 02:00Z", "g 03:30Z"]);
    assert_eq!(times("brokers"), ["g 02:00Z", "h 02:00Z", "g 03:30Z"]);
}

#[test]
fn a_failure_or_an_expired_name_never_stops_a_stream() {
    let flags = "--analyses all --set brokers.algorithm=tree --set links.node=gone --set effectors.item=gone";
    let outcome = on_file(&format!("replay {flags}"), "a b 1\nb a 2\n");
    assert_eq!(outcome.fields("skipped", "analysis"), ["brokers"]);
    assert_eq!(
        [outcome.fields("links", "node links"), outcome.fields("effectors", "item active")],
        [["gone []"], ["gone 0"]]
    );
}

#[test]
fn replay_gives_the_same_bytes_on_any_number_of_threads() {
    let scratch = Scratch::new();
    scratch.run("generate --events 9000 --graphs 2 --output in").ok();
    let outputs = ["1", "2", "7"].map(|threads| {
        let mut command = scratch.command("replay in --every 6h --set links.probability=empirical");
        command.env("RAYON_NUM_THREADS", threads).env_remove("TIESTREAM_ANALYSES__RUN");
        Process::start(command).wait().ok()
    });
    assert!(outputs.iter().all(|outcome| outcome.out == outputs[0].out));
    assert!(
        KINDS.iter().chain(&["link_report"]).all(|kind| outputs[0].of_type(kind).len() > 10)
            && outputs[0].of_type("skipped").is_empty()
    );
    let rows = scratch.run("replay in --analyses all --ties none --output-format csv").ok().out;
    assert!(KINDS.iter().all(|kind| rows.lines().any(|row| row.starts_with(kind) && row.contains("-0"))));
}

#[test]
fn run_never_waits_for_an_analysis() {
    let mut daemon =
        Scratch::new().start(&format!("run --window 10m --listen 127.0.0.1:0 --set daemon.stop_timeout=3s {SLOW}"));
    daemon.send(slow_stream(0..1900).concat());
    daemon.until_metric("tiestream_analyses_total{analysis=\"brokers\",outcome=\"skipped\"}", 2.0);
    let skipped = daemon.stop().fields("skipped", "reason");
    assert_eq!(
        skipped[..3],
        ["the run before it has not finished", "the run before it has not finished", "a stop cut it off"]
    );
}

#[test]
fn items_and_what_links_remember_survive_a_checkpoint_and_items_expire() {
    let scratch = Scratch::new();
    let run = |input: &str| {
        scratch.pipe(
            "run --window 2m --every 1m --analyses effectors,links --state-dir state",
            format!("src,dst,item,time\n{input}"),
        )
    };
    assert_eq!(run("a,b,,1\nb,c,,2\na,,x,3\n").fields("effectors", "item active"), ["x 1"]);
    let second = run("b,,x,61\na,c,,62\n");
    assert_eq!(second.fields("effectors", "item active effectors"), ["x 2 [\"a\"]"]);
    assert_eq!(second.fields("link_report", "recommended accepted"), ["2 2"]);
    assert_eq!(run("a,c,,121\n").fields("effectors", "item active"), ["x 1"]);
}

#[test]
fn the_demo_finds_what_it_planted() {
    let demo = Scratch::new().run("demo --analyses all");
    for record in demo.of_type("spanners") {
        assert!(
            record["nodes"]
                .as_array()
                .unwrap()
                .iter()
                .all(|spanner| spanner["node"].as_str().unwrap().starts_with("bridge")),
            "{record}"
        );
    }
    let items = demo.of_type("effectors");
    let team = |name: &str| name.rsplit('-').nth(1).map(String::from);
    assert!(
        items.len() >= 4
            && items
                .iter()
                .all(|record| team(record["item"].as_str().unwrap()) == team(record["effectors"][0].as_str().unwrap()))
    );
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn analyses_reach_kafka_in_parts_if_need_be_and_items_come_back_from_the_log() {
    let mut rig = Rig::new("analysed", 1);
    rig.output = "analysed-small".into();
    SHARED.create(&rig.output, 1, &[("max.message.bytes", "4000")]);
    let event =
        |at: i64| format!(r#"{{"src":"a-long-name-{at}","dst":"b{at}","item":"x","time":{}}}"#, 1_699_999_800 + at);
    let flags = "--analyses all --ties none --set kafka.producer.compression.type=none";
    SHARED.send(&rig.input, (0..500).map(|at| (0, event(at))));
    let daemon = rig.start(flags);
    SHARED.records_through(&rig.output, 1_699_999_800 + 480);
    drop(daemon);
    SHARED.send(&rig.input, (500..610).map(|at| (0, event(at))));
    let _daemon = rig.start(flags);
    let has_all = |records: &Vec<Value>| KINDS.iter().all(|kind| records.iter().any(|record| record["type"] == *kind));
    let records = wait_until(|| "every analysis".into(), || Some(SHARED.records(&rig.output)).filter(has_all));
    assert!(records.iter().any(|record| record["type"] == "effectors" && record["active"] == 600));
    let parts: Vec<_> = records.iter().filter(|record| record["type"] == "brokers").collect();
    let members = parts
        .iter()
        .flat_map(|part| part["teams"].as_array().unwrap())
        .flat_map(|team| team["nodes"].as_array().unwrap());
    assert!(parts.len() > 1 && parts.iter().all(|part| part["parts"] == parts.len()) && members.count() == 600);
}

#[test]
#[cfg_attr(not(real_kafka), ignore = "needs Java 17 and Maven")]
fn an_analysis_that_a_crash_cuts_off_is_reported_once() {
    let rig = Rig::new("cut-off", 1);
    SHARED.send(&rig.input, slow_stream(0..700).into_iter().map(|line| (0, line)));
    let daemon = rig.start(SLOW);
    SHARED.records_through(&rig.output, 1_699_999_800 + 660);
    drop(daemon);
    for _ in 0..2 {
        let daemon = rig.start(SLOW);
        daemon.until("readiness", |daemon| daemon.get("/readyz").0 == 200);
        daemon.stop().ok();
    }
    let skipped: Vec<_> =
        SHARED.records(&rig.output).into_iter().filter(|record| record["type"] == "skipped").collect();
    let expected = r#"{"type":"skipped","graph":"default","window_end":"2023-11-14T22:20:00Z","analysis":"brokers","reason":"a crash cut it off"}"#;
    assert_eq!(skipped, parse_records(expected));
}
