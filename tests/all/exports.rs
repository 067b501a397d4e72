//! The defaults of dataframes, databases and graph libraries, which are easy to misread.

use crate::support::{Scratch, on_file};

const TRIANGLE: [&str; 3] = ["ann bob", "ann cy", "bob cy"];

#[track_caller]
fn ties(input: &str) -> Vec<String> {
    on_file("analyze ties", input).fields("tie", "a b")
}

/// The ends and the time of the first event.
#[track_caller]
fn first_event(input: &str) -> String {
    let event = &on_file("inspect", input).of_type("inspection")[0]["first_events"][0];
    ["src", "dst", "time"].map(|field| event[field].as_str().unwrap_or("-")).join(" ")
}

#[test]
fn headers_row_names_and_table_rules() {
    for input in [
        "follower,followee\nann,bob\nbob,cy\ncy,ann\n",
        ":START_ID,:END_ID,:TYPE\nann,bob,KNOWS\nbob,cy,KNOWS\ncy,ann,KNOWS\n",
        " src | dst \n-----+-----\n ann | bob\n bob | cy\n cy  | ann\n(3 rows)\n",
        "+---+---+\n|src|dst|\n+---+---+\n|ann|bob|\n|bob| cy|\n| cy|ann|\n+---+---+\n",
        "\"V1\" \"V2\"\n\"2\" \"ann\" \"bob\"\n\"5\" \"bob\" \"cy\"\n\"7\" \"cy\" \"ann\"\n",
        "0,1,2\nann,bob,1700000000\nbob,cy,1700000100\ncy,ann,1700000200\n",
        "0,ann,bob,1700000000\n1,bob,cy,1700000100\n2,cy,ann,1700000200\n",
        "ann,1700000000,bob\nbob,1700000100,cy\ncy,1700000200,ann\n",
    ] {
        assert_eq!(ties(input), TRIANGLE, "{input}");
    }
    assert_eq!(ties("1,10,20,2024-01-01\n2,20,30,2024-01-02\n3,10,30,2024-01-03\n"), ["10 20", "10 30", "20 30"]);
    assert_eq!(ties("A,B,friend\nB,C,work\nC,A,friend\n").len(), 3);
}

#[test]
fn a_sorted_first_column_of_ids_is_no_time() {
    for input in [
        "1 2 {}\n1 3 {}\n2 3 {}\n",
        "%%MatrixMarket matrix coordinate integer symmetric\n3 3 3\n2 1 1\n3 1 1\n3 2 1\n",
        "src,dst,time\n1.0,2,1700000000\n1.0,3,1700000001\n2.0,3,1700000002\n",
    ] {
        assert_eq!(ties(input), ["1 2", "1 3", "2 3"], "{input}");
    }
}

#[test]
fn what_has_two_readings_is_asked_about() {
    for (command, input, flag) in [
        ("analyze ties", "1,120,5\n1,114,2\n2,125,3\n2,114,4\n", "--columns"),
        ("analyze ties", "1 2 3\n1 3 4\n1 4 2\n2 3 5\n2 5 3\n", "--columns"),
        ("analyze ties", "ann,knows,bob\nbob,knows,cy\ncy,knows,ann\n", "src,_,dst"),
        ("replay", "user_id,recipient_id,source,ts\nann,bob,web,1700000000\n", "src=user_id"),
        ("replay", "date,caller,callee,time\n2024-01-01,a,b,35\n2024-01-02,b,c,120\n", "time=date"),
        ("replay", "a b 2024-01-01 10:30:00 PM\nb c 2024-01-01 11:30:00 PM\n", "quotes"),
        ("replay", "{\"src\":\"a\",\"dst\":\"b\",\"date\":20240101}\n", "--time-format"),
        ("replay", "src,dst,time_ms\na,b,1000\nb,c,2500\n", "--time-unit ms"),
        ("replay", "src,dst,date\na,b,2019\nb,c,2020\n", "a year"),
    ] {
        on_file(command, input).fails(1, &[flag]);
    }
}

#[test]
fn times_are_found_whole() {
    for input in [
        "Date,Hour,From,To\n2024-01-01,10:30,a,b\n",
        r#"{"src":"a","dst":"b","occurred_at":"2024-01-01T10:30:00Z"}"#,
        r#"{"specversion":"1.0","source":"/x","time":"2024-01-01T10:30:00Z","data":{"from":"a","to":"b"}}"#,
    ] {
        assert_eq!(first_event(input), "a b 2024-01-01T10:30:00Z");
    }
    let outcome = on_file("inspect --timezone -05:00", "src,dst,time\na,b,2024-01-01 10:30\n");
    assert_eq!(outcome.fields("inspection", "first_time"), ["2024-01-01T15:30:00Z"]);
}

#[test]
fn what_is_doubtful_is_read_with_a_warning() {
    for (flags, input, words) in [
        ("", "from,to\nann,NA\n", "no node"),
        ("", "from,to\na@x,\"b, c\"\n", "a list"),
        ("", "% bip unweighted\n1 2\n2 1\n", "bipartite"),
        ("--columns time=wehn", r#"{"src":"a","dst":"b","when":1}"#, "spelling"),
    ] {
        on_file(&format!("analyze ties {flags}"), input).ok().says(&[words]);
    }
}

#[test]
fn a_list_of_items_is_an_adoption_each() {
    let outcome = on_file("inspect", r#"{"src":"a","dst":"b","ts":1700000000,"hashtag":["x","y"]}"#);
    assert_eq!(outcome.fields("inspection", "events adoptions"), ["3 2"]);
}

#[test]
fn side_files_with_row_names() {
    let rho = |communities: &str| {
        let scratch = Scratch::new().with("in", "ann bob\nbob cy\n").with("side", communities);
        scratch.run("analyze spanners in -k 1 --communities side")
    };
    let clean = rho("ann,1\nbob,1\ncy,1\n").ok().out;
    for communities in [
        "Id,Label,modularity_class\nann,Ann,1\nbob,Bob,1\ncy,Cy,1\n",
        "\"\",\"name\",\"grp\"\n\"1\",\"ann\",1\n\"2\",\"bob\",1\n\"3\",\"cy\",1\n",
        ",0\nann,1\nbob,1\ncy,1\n",
    ] {
        assert_eq!(rho(communities).ok().out, clean);
    }
    rho("Ann,1\nbob,1\ncy,1\n").ok().says(&["1 of", "\"ann\""]);
    rho("ann bob cy\ndan eve\n").fails(1, &["line 2", "node,community"]);
    let scratch =
        Scratch::new().with("in", "ann bob\nbob cy\n").with("side", "\"\",\"x\"\n\"1\",\"ann\"\n\"2\",\"bob\"\n");
    assert_eq!(scratch.run("analyze effectors in --active side").fields("effectors", "active"), ["2"]);
    let scratch = scratch.with("in", "ann b,bob\n").with("side", " node \nann b\nbob\n");
    assert_eq!(scratch.run("analyze effectors in --active side").fields("effectors", "active"), ["2"]);
}

#[test]
fn inspect_counts_and_suggests_a_window() {
    let rows: String = (0..100).map(|day| format!("a,b{day},{}\n", 1_700_000_000 + 86_400 * (day ^ 1))).collect();
    let outcome = on_file("inspect", format!("src,dst,time\n{rows}x,x,1700000000\nx,y,soon\n"));
    assert_eq!(
        outcome.fields("inspection", "events self_loops bad_rows sorted suggested_window"),
        ["101 1 1 false all"]
    );
    let rows: String = (0..2400).map(|hour| format!("a,b,{}\n", 1_700_000_000 + 3_600 * hour)).collect();
    assert_eq!(on_file("inspect", rows).fields("inspection", "suggested_window"), ["7d"]);
    assert!(on_file("inspect --output-format table", "a b\n").out.contains("tiestream analyze ties"));
}

#[test]
fn a_lone_row_with_a_broken_time_is_no_header() {
    on_file("replay --columns src,dst,time", "a,b,soon\n").fails(1, &["line 1", "\"soon\" is not a time"]);
    on_file("replay --columns src,dst,time", "a,b,time\n").ok().says(&["read=0"]);
    on_file("replay --columns src,dst,time", "a,b,moment\nx,y,1\n").ok().says(&["read=1 used=1"]);
}

#[test]
fn durations_are_seconds_and_keyed_fields_are_no_ids() {
    let calls = |duration: &str| on_file("analyze ties --weight sum", format!("src,dst,duration\na,b,{duration}\n"));
    assert_eq!(["0:10:50", "26:00:01.5"].map(|text| calls(text).fields("tie", "weight")), [["650"], ["93601.5"]]);
    ["10:50", "0:60:00", "0:00:60", "0:00:-1", "1:2:3:4"]
        .into_iter()
        .for_each(|text| _ = calls(text).fails(1, &["not a number"]));

    let log = "time=2024-03-01T10:00:00Z src=Ann dst=Bob\ntime=2024-03-01T10:00:09Z src=Bob dst=Cat\n";
    on_file("analyze ties", log).fails(1, &["key=value"]);
    assert_eq!(on_file("analyze ties --columns _,src,dst", log).of_type("tie").len(), 2);
    assert_eq!(ties("YQ== Yg==\nYg== Yw==\n").len(), 2);
}

#[test]
fn what_inspect_suggests_works() {
    let rows: String = (0..99).map(|at| format!("x;n{at};m{at};{}\n", 1_700_000_000 + 60 * at)).collect();
    let scratch = Scratch::new().with("my calls", rows + "x;a;b;soon\n");
    let shown = scratch.run("inspect my␣calls --columns _,src,dst,time --output-format table").ok().out;
    let suggested = "replay 'my calls' --columns _,src,dst,time --on-error skip --window all";
    assert!(shown.contains(&format!("tiestream {suggested}\n")), "{shown}");
    scratch.run(&suggested.replace("'my calls'", "my␣calls")).ok();
}

#[test]
fn a_doubtful_request_gets_a_warning() {
    assert_eq!(on_file("analyze spanners", "a b\nb c\n").fields("spanners", "separated_pairs"), ["1"]);
    on_file("analyze spanners -k 10", "a b\nb c\n").ok().says(&["lower -k"]);
    let leaves: String = (0..200).map(|leaf| format!("hub{} {leaf}\n", leaf % 2)).collect();
    on_file("analyze spanners -k 2", &leaves).ok().says(&["--min-group"]);
    let hubs: String = (0..15).map(|hub| format!("h{hub},x{hub}\nh{hub},y{hub}\n")).collect();
    let table =
        on_file("analyze brokers --radii 1 --output-format table", format!("src,dst\n{hubs}\"Eve, Jr.\",a\nOmar,b\n"))
            .ok()
            .out;
    assert!(table.contains("\"Eve, Jr.\", Omar"), "{table}");
}
