//! Answers that respect the order of contacts, and light ties that are left out.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde_json::{Value, json};

use crate::support::{Process, Scratch, on_file, wait_until};

/// Cy hears in the instant that it speaks to Di, and Ed speaks only before he hears.
const RUMOUR: &str = "src,dst,time\nann,bo,10\nann,bo,11\nbo,cy,20\ncy,di,20\ned,fay,25\ncy,ed,90\nbo,cy,80\n";

fn rows(list: &Value, fields: &str) -> Vec<String> {
    let show = |value: &Value| value.as_str().map_or(value.to_string(), |text| text.replace("1970-01-01T00:", ""));
    let row = |entry: &Value| fields.split(' ').map(|field| show(&entry[field])).collect::<Vec<_>>().join(" ");
    list.as_array().unwrap().iter().map(row).collect()
}

fn reach(flags: &str) -> Value {
    on_file(&format!("analyze reach {flags}"), RUMOUR).of_type("reach").remove(0)
}

#[test]
fn reach_goes_forward_and_backward_and_waits_only_so_long() {
    let nodes = |flags: &str| rows(&reach(flags)["nodes"], "node arrival via steps");
    assert_eq!(nodes("--node ann"), ["bo 00:10Z ann 1", "cy 00:20Z bo 2", "ed 01:30Z cy 3"]);
    assert_eq!(nodes("--node ann --within 9s"), ["bo 00:10Z ann 1", "cy 00:20Z bo 2"]);
    assert_eq!(nodes("--node ann --min-weight 2"), ["bo 00:10Z ann 1", "cy 00:20Z bo 2"]);
    assert_eq!(nodes("--node di --undirected"), ["cy 00:20Z di 1", "bo 01:20Z cy 2", "ed 01:30Z cy 2"]);
    assert_eq!(nodes("--node bo --window 1m --slide 1m"), ["cy 01:20Z bo 1", "ed 01:30Z cy 2"]);
    let sources = rows(&reach("--node ed --backward")["nodes"], "node departure via steps");
    assert_eq!(sources, ["cy 01:30Z ed 1", "bo 01:20Z cy 2", "ann 00:11Z bo 3"]);
    let path = |flags: &str| rows(&reach(flags)["path"], "src dst time");
    assert_eq!(path("--node ann --to ed"), ["ann bo 00:10Z", "bo cy 00:20Z", "cy ed 01:30Z"]);
    assert_eq!(path("--node ann --to ed --within 69s"), ["ann bo 00:11Z", "bo cy 01:20Z", "cy ed 01:30Z"]);
    assert_eq!(path("--node ed --to ann --backward"), ["ann bo 00:11Z", "bo cy 01:20Z", "cy ed 01:30Z"]);
}

#[test]
fn reach_says_what_is_wrong_and_keeps_its_columns() {
    let ask = |flags: &str| on_file(&format!("analyze reach {flags}"), RUMOUR);
    ask("--node ann").ok().says(&["read=7 used=7 skipped=0"]);
    ask("").fails(2, &["needs a node", "--node"]);
    ask("--node zed").fails(1, &["\"zed\" has no tie", "spelling"]);
    ask("--node ann --to zed").fails(1, &["\"zed\" has no tie"]);
    ask("--node ann --to ann").fails(2, &["two nodes"]);
    ask("--node ann --within 0s").fails(2, &["above 0"]);
    ask("--node ann --min-weight -1").fails(2, &["from 0 up"]);
    ask("--node ann --to fay").ok().says(&["\"ann\" could not have reached \"fay\"", "--undirected"]);
    on_file("analyze reach --node a", "a b\nb c\n").fails(1, &["no times", "--columns"]);
    let csv = ask("--node ann --output-format csv").ok().out;
    assert!(csv.starts_with("graph,") && csv.contains(",\"ed\",1970-01-01T00:01:30Z,\"cy\",3,"), "{csv}");

    let replay = |flags: &str| on_file(&format!("replay --window 1m --slide 1m {flags}"), RUMOUR);
    assert!(replay("--analyses all").of_type("reach").is_empty());
    assert_eq!(replay("--analyses all,reach --set reach.node=ann").fields("reach", "reached"), ["2", "0"]);
    replay("--analyses reach").fails(2, &["reach.node"]);
    replay("--analyses reach --set reach.node=ann --output-format csv").fails(2, &["--records reach"]);
}

#[test]
fn reach_is_the_same_with_or_without_a_graph_and_in_any_order_of_rows() {
    let mut random = Pcg64Mcg::seed_from_u64(1);
    let mut row = |_| {
        let [src, dst, graph] = [40, 40, 2].map(|count| random.random_range(0..count));
        format!("n{src},n{dst},{},g{graph}\n", random.random_range(1..12))
    };
    let rows: Vec<String> = (0..700).map(&mut row).collect();
    let file = |rows: String| format!("src,dst,time,graph\n{rows}");
    let scratch = Scratch::new().with("in", file(rows.concat())).with("back", file(rows.into_iter().rev().collect()));
    for flags in ["", "--backward --undirected", "--within 2s --undirected", "--to n7"] {
        let [gathered, others @ ..] = ["in", "back", "in --min-weight 1"]
            .map(|input| scratch.run(&format!("analyze reach {input} --node n3 {flags}")).of_type("reach"));
        assert!(gathered.len() == 2 && gathered[0]["reached"].as_u64() > Some(9), "{gathered:?}");
        assert!(others.iter().all(|other| *other == gathered), "{flags}");
    }
    let sorted: String = (10..70).map(|node| format!("n{node} n{} 5\n", node + 1)).collect();
    for (question, warns) in [("reach --node n10", true), ("spanners --algorithm timed", true), ("spanners", false)] {
        assert_eq!(
            on_file(&format!("analyze {question} --columns src,dst,time"), &sorted).ok().log.contains("sorted order"),
            warns
        );
    }
    let nearly_untimed = "a b 0\n".repeat(400) + "b c 50\n";
    for flags in ["", "--min-weight 1"] {
        let found = on_file(&format!("analyze reach --node a --columns src,dst,time {flags}"), &nearly_untimed);
        assert_eq!(found.fields("reach", "reached"), ["2"]);
    }
}

fn get(server: &Process, path: &str) -> Value {
    let answer = || Some(server.get(&format!("/v1/graphs/default/{path}"))).filter(|(status, _)| *status == 200);
    serde_json::from_str(&wait_until(|| path.into(), answer).1).unwrap()
}

#[test]
fn the_api_answers_reach_as_analyze_does() {
    let scratch = Scratch::new().with("in", RUMOUR);
    let window = "--window 2m --slide 2m --listen 127.0.0.1:0";
    for light in ["", "--min-weight 2"] {
        let mut daemon = scratch.start(&format!("run {window} --lateness 0s --idle never {light}"));
        daemon.send(format!("{RUMOUR}x,y,121\n"));
        for server in [daemon, scratch.start(&format!("explore in {window} {light}"))] {
            for (query, flags) in [
                ("ann/reach", "--node ann"),
                ("cy/reach?backward=true&within=9s", "--node cy --backward --within 9s"),
                ("cy/reach?to=ann&undirected=true", "--node cy --to ann --undirected"),
            ] {
                let [served, asked] = [get(&server, &format!("nodes/{query}")), reach(&format!("{flags} {light}"))];
                assert!(["nodes", "path", "reached"].iter().all(|field| served[field] == asked[field]), "{served}");
            }
            let page = get(&server, "nodes/ann/reach?offset=1&limit=1");
            assert_eq!(rows(&page["nodes"], "node"), ["cy"]);
            let status = |query: &str| server.get(&format!("/v1/graphs/default/nodes/{query}")).0;
            assert_eq!(
                ["zed/reach", "ann/reach?to=zed", "ann/reach?within=soon", "ann/reach?to=ann"].map(status),
                [404, 404, 400, 400]
            );
        }
    }
}

#[test]
fn brokers_count_in_order_and_are_chosen_by_that() {
    // Late has more behind its helper, who has spoken before it hears.
    let behind = |helper: &str, count| (0..count).map(|at| format!("{helper} {helper}{at} 5\n")).collect::<String>();
    let contacts = format!("late x 9\nlate z 9\nsoon y 1\nsoon w 1\n{}{}", behind("x", 4), behind("y", 3));
    let team = |flags: &str| {
        let found = on_file(&format!("analyze brokers --size 1 {flags}"), &contacts).of_type("brokers").remove(0);
        json!([found["teams"][1]["nodes"][0], found["reached"], found["reached_in_order"]])
    };
    assert_eq!([team(""), team("--in-order")], [json!(["late", 7, 3]), json!(["soon", 6, 6])]);
    on_file("analyze brokers --in-order", "a b\n").fails(1, &["no times"]);
    on_file("analyze brokers --in-order --algorithm stdp", RUMOUR).fails(2, &["--algorithm search"]);
    assert_eq!(on_file("analyze brokers", "a b\n").fields("brokers", "reached_in_order"), ["null"]);
    on_file("analyze brokers --size 10 --undirected", RUMOUR)
        .ok()
        .says(&["enough to reach all 6", "pass --min-weight"]);
    on_file("analyze brokers --size 10 --min-weight 2", RUMOUR).ok().says(&["raise --min-weight"]);
}

#[test]
fn min_weight_gives_what_the_heavy_ties_alone_give() {
    let scratch = Scratch::new();
    scratch.run("generate --events 3000 --output all.csv").ok();
    let all = scratch.read("all.csv");
    let contacts: Vec<&str> = all.lines().skip(1).filter(|line| !line.contains("idea")).collect();
    let pair = |line: &str| {
        line.split(',')
            .filter(|cell| cell.contains('-') && !cell.contains(':'))
            .map(String::from)
            .collect::<std::collections::BTreeSet<_>>()
    };
    let mut counts = std::collections::BTreeMap::<_, u32>::new();
    contacts.iter().for_each(|line| *counts.entry(pair(line)).or_default() += 1);
    let heavy: Vec<&str> = contacts.iter().copied().filter(|line| counts[&pair(line)] >= 3).collect();
    assert!(heavy.len() > 1000 && heavy.len() + 100 < contacts.len());
    let file = |lines: &[&str]| format!("{}\n{}\n", all.lines().next().unwrap(), lines.join("\n"));
    let scratch = scratch.with("all.csv", file(&contacts)).with("heavy.csv", file(&heavy));
    for (question, list, fields) in [
        ("spanners --algorithm timed", "/nodes", "node share"),
        ("spanners --algorithm search", "/nodes", "node score"),
        ("brokers --in-order", "/teams/1/members", "node reaches reaches_in_order"),
        ("links --node amber-00 --probability cubic", "/links", "node gain"),
        ("reach --node amber-00", "/nodes", "node arrival"),
    ] {
        let [filtered, alone, whole] = ["all.csv --min-weight 3", "heavy.csv", "all.csv"].map(|input| {
            rows(scratch.run(&format!("analyze {question} {input}")).records()[0].pointer(list).unwrap(), fields)
        });
        assert!(filtered == alone && filtered != whole, "{question}");
    }
    let replay =
        |input: &str| scratch.run(&format!("replay {input} --window 9d --analyses brokers")).fields("brokers", "teams");
    assert_eq!(replay("all.csv --min-weight 3"), replay("heavy.csv"));
    for command in ["analyze spanners", "report --analyses all"] {
        scratch.run(&format!("{command} all.csv --min-weight 999")).ok().says(&["no tie as heavy"]);
    }
}

#[test]
fn every_sentence_about_spanners_fits_the_algorithm() {
    let scratch = Scratch::new();
    scratch.run("generate --output in.csv").ok();
    let report = |algorithm: &str| {
        let flags = format!("--analyses spanners --set spanners.k=4 --set spanners.algorithm={algorithm}");
        scratch.run(&format!("report in.csv {flags}")).ok().out.replace('\n', " ")
    };
    let [auto, search, timed] = ["auto", "search", "timed"].map(report);
    assert!(auto == search && search.contains("cuts off a group") && !search.contains("carries"), "{search}");
    assert!(timed.contains("passes through one of 4 spanners") && timed.contains("%, mainly "), "{timed}");
    assert!(!timed.contains("cuts off"), "{timed}");
}

#[test]
fn later_columns_follow_those_that_tables_have_always_had() {
    for (kind, first) in [
        (
            "spanners",
            "algorithm,separated_pairs,connected_pairs,rho,rank,node,score,cuts_off,communities,distance_growth,",
        ),
        ("brokers", "algorithm,size,lower_bound,reached,coverage,radius,node,reaches,reaches_alone,uncontacted,"),
    ] {
        let csv = on_file(&format!("analyze {kind} --records {kind} --output-format csv"), RUMOUR).ok().out;
        assert!(csv.starts_with(&format!("graph,window_end,{first}")), "{csv}");
    }
}
