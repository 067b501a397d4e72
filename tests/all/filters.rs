//! `--where`, `--jq` and `ties.refresh`.

use crate::replay::contacts;
use crate::support::{Outcome, Scratch, on_file};

/// A kind, a sender, a receiver and a second. A login has no receiver. There are enough rows for every short way.
fn rows() -> impl Iterator<Item = (&'static str, String, String, usize)> {
    (0..300).map(|at| {
        let kind = ["call", "call", "text", "login", "call", "spam"][at % 6];
        (
            kind,
            format!("n{}", at % 7),
            if kind == "login" { String::new() } else { format!("m{}", at % 11) },
            1_700_000_000 + at,
        )
    })
}

fn written(each: impl Fn((&str, String, String, usize)) -> String) -> String {
    rows().map(each).map(|line| line + "\n").collect()
}

fn ties(flags: &str, text: &str) -> Outcome {
    on_file(&format!("replay --window 1m --slide 30s --ties all {flags}"), text)
}

#[test]
fn conditions_and_programs_choose_the_same_rows_in_every_format() {
    let wanted = rows().filter(|row| ["call", "text"].contains(&row.0));
    let expected =
        ties("", &wanted.map(|(_, src, dst, time)| format!("{src},{dst},{time}\n")).collect::<String>()).ok().out;
    let csv =
        "Kind,from,to,time\n".to_owned() + &written(|(kind, src, dst, time)| format!("{kind},{src},{dst},{time}"));
    let flat = written(|(kind, src, dst, time)| match kind {
        "login" => format!(r#"{{"kind":"login","user":"{src}"}}"#),
        _ => format!(r#"{{"kind":"{kind}","from":"{src}","to":"{dst}","time":{time}}}"#),
    });
    let wrapped = written(|(kind, src, dst, time)| {
        format!(
            r#"{{"type":"{kind}","data":{{"from":"{src}","to":"{dst}","time":{time},"about":{{"tags":["x","{kind}"]}}}}}}"#
        )
    });
    let listed = format!(r#"{{"events":[{}]}}"#, flat.trim().replace('\n', ","));
    let chosen = r#"select(.kind=="call"␣or␣.kind=="text")"#;
    for (flags, text) in [
        ("--where kind=call,text", &csv),
        ("--where kind!=login --where Kind!=spam,junk", &csv),
        ("--where 1=text,call --columns _,src,dst,time", &csv.split_once('\n').unwrap().1.to_owned()),
        ("--where kind=call,text", &flat),
        ("--where kind!=spam --where to!=", &flat),
        ("--where kind=call,text", &listed),
        ("--where type=call,text", &wrapped),
        ("--where about.tags=call,text", &wrapped),
        ("--where data.about.tags!=login,spam", &wrapped),
        (&format!("--jq {chosen}"), &flat),
        (&format!("--jq {}|select(.time>99)", chosen.replace("kind", "Kind")), &csv),
        ("--where kind!=spam --jq select(.to)|{a:.from,b:.to,when:.time} --columns time=when", &csv),
        ("--where type!=login --jq select(.type!=\"spam\")|.data|{src:.from,dst:.to,time}", &wrapped),
    ] {
        let found =
            ties(&format!("{flags} --dead-letter dead"), text).ok().says(&["100 left out by a filter", "used=200"]);
        assert!(found.out == expected, "{flags}");
    }
    let unsorted = "Kind,from,to,time\n".to_owned()
        + &csv
            .lines()
            .skip(1)
            .map(|line| format!("{line}\n"))
            .collect::<Vec<_>>()
            .into_iter()
            .rev()
            .collect::<String>();
    assert!(ties("--where kind=call,text", &unsorted).says(&["100 left out by a filter"]).out == expected);
}

#[test]
fn a_program_yields_any_number_of_events_and_its_failure_is_a_bad_row() {
    let text = "{\"people\":[\"007\",12345678901234567890123,\"c\"]}\n{\"people\":[]}\n{\"people\":5}\n";
    let pairs = "analyze ties --jq .people|.[0]␣as␣$first|.[1:][]|{src:$first,dst:.}";
    on_file(pairs, text).fails(1, &["line 3", "--jq fails on this row"]);
    let scratch = Scratch::new().with("in", text);
    let found =
        scratch.run(&format!("{pairs} in --on-error skip --dead-letter dead")).says(&["1 left out by a filter"]);
    assert_eq!(found.fields("tie", "a b"), ["007 12345678901234567890123", "007 c"]);
    assert_eq!(scratch.read("dead").lines().count(), 1, "only the failure is a dead letter");

    on_file("analyze ties --jq repeat(.)", text).fails(1, &["line 1", "over 64 MiB"]);
    on_file("analyze ties --jq halt", text).fails(1, &["line 1", "halts"]);
    on_file("analyze ties --jq .", format!("{{\"a\":{}}}\n", "[".repeat(100_000))).fails(1, &["line 1", "nested"]);
    // In text, only what is spelled as a number is one.
    let cells = on_file("analyze ties --jq {src:(.a|type),dst:(.b|type)}", "a,b,time\n007,7,1\n1e5,,2\n");
    assert_eq!(cells.fields("tie", "a b"), ["null string", "number string"]);
}

#[test]
fn a_filter_that_cannot_be_meant_is_refused() {
    let csv = "src,dst,time\na,b,1\n";
    for condition in ["kind", ">3", "kind==call", "=call"] {
        on_file(&format!("replay --where {condition}"), csv).fails(2, &["FIELD=A,B"]);
    }
    on_file("replay --where knid=call", csv).fails(1, &["knid", "the header has src, dst, time"]);
    on_file("replay --where kind=call", "a,b,1700000000\n").fails(1, &["no header", "number"]);
    on_file("replay --where knid=call", r#"{"src":"a","dst":"b","time":1}"#).says(&["check its spelling"]);
    on_file("replay --jq select(", csv).fails(2, &["--jq", "expected"]);
    on_file("replay --jq slect(.a)", csv).fails(2, &["there is no filter \"slect\""]);
    on_file("replay --jq . --columns src,dst,time", csv).fails(2, &["what the program yields"]);
}

#[test]
fn a_restart_with_another_reading_is_refused_unless_it_is_allowed() {
    let (scratch, text) = (Scratch::new(), "kind,src,dst,time\ncall,a,b,1\n");
    let run = |flags: &str| scratch.pipe(&format!("run --state-dir state {flags}"), text);
    run("--where kind=call,text --where src!=x").ok();
    run("--where src!=x --where kind=text,call").ok();
    run("--where kind=call").fails(2, &["other --where", "state.allow_new_reading"]);
    run("--where src!=x --where kind=text,call --jq . --columns src=dst,dst=src")
        .fails(2, &["other --columns and --jq"]);
    run("--set state.allow_new_reading=true").ok().says(&["read otherwise"]);
    run("").ok();
}

#[test]
fn a_reader_that_joins_at_a_refresh_learns_the_strong_set() {
    let contacts = contacts(20_000);
    let text: String = contacts.iter().map(|contact| contact.line()).collect();
    let records = on_file("replay --window 1h --slide 10m --set ties.refresh=2h", &text).records();
    crate::oracle::check_records(&records, &contacts, 3600, 600);
    let ends = |kind: &str| -> Vec<i64> {
        records
            .iter()
            .filter(|record| record["type"] == kind)
            .map(|record| crate::oracle::seconds(&record["window_end"]))
            .collect()
    };
    let expected: Vec<i64> = ends("window").into_iter().filter(|end| end % 7200 == 0).collect();
    assert!(!expected.is_empty() && ends("reset") == expected);
    on_file("replay --window 1h --slide 10m --set ties.refresh=15m", &text).fails(2, &["multiple of the slide"]);
}

#[test]
fn debeziums_changes_are_read_alike_however_their_fields_are_named() {
    let column = r#"{"type":"int32","name":"io.debezium.time.Date","field":"day"}"#;
    let change = |op: &str| {
        let row = format!(r#"{{"src":{{"scale":0,"value":"NQ=="}},"dst":"{op}","day":19700,"source":"web"}}"#);
        let after = if op == "d" { "null" } else { &row };
        let payload = format!(r#"{{"before":{row},"after":{after},"source":{{"name":"db"}},"op":"{op}"}}"#);
        format!(r#"{{"schema":{{"fields":[{{"field":"after","fields":[{column}]}}]}},"payload":{payload}}}"#) + "\n"
    };
    let text = ["c", "u", "d"].map(change).concat();
    let found =
        |flags| on_file(&format!("replay --window 1d --slide 1d {flags}"), &text).ok().fields("tie", "window_end a b");
    for flags in [
        "--columns time=day --where source=web",
        "--columns src=after.src,dst=after.dst,time=after.day",
        "--columns src=payload.after.src,dst=payload.after.dst,time=payload.after.day",
        "--jq .payload.after|{src,dst,time:.day}",
    ] {
        assert_eq!(found(flags), ["2023-12-10T00:00:00Z 53 c"], "{flags}");
    }
    assert_eq!(found(r#"--jq .payload|select(.op=="u").after|{src,dst,time:.day}"#), ["2023-12-10T00:00:00Z 53 u"]);
}

#[test]
fn a_condition_sees_ids_as_they_are_read_and_warns_of_a_near_miss() {
    let text =
        r#"{"from":"a","to":[{"id":"bot"},{"id":"b"}]} {"from":{"id":"bot"},"to":[{"id":"c"}]}"#.replace("} {", "}\n{");
    let found = |condition| on_file(&format!("analyze ties --where {condition}"), &text).ok().fields("tie", "a b");
    for condition in ["from=bot", "from!=a", "to=c", "to.id=c", "to.id!=bot"] {
        assert_eq!(found(condition), ["bot c"], "{condition}");
    }
    on_file("replay --where kind=call", "kind,src,dst,time\ncall,a,b,1\nCall.,a,c,2\n")
        .ok()
        .says(&[r#""Call." is not "call""#]);
}

#[test]
fn a_program_settles_no_unclear_time_and_avro_may_have_javas_names() {
    on_file("replay --jq .", "src,dst,time\na,b,20240321\n").fails(1, &["--time-format"]);
    let schema =
        r#"{"type":"record","name":"A","fields":[{"name":"größe","type":{"type":"enum","name":"B","symbols":["é"]}}]}"#;
    Scratch::new().with("a.avsc", schema).run("check-config --schema a.avsc").ok();
}

#[test]
fn a_condition_ignores_case_where_ids_do() {
    let text = "src,dst,time\nNoReply,ann,1\nÄRGER,ann,2\nbob,ann,3\n";
    let edges = |flags| ties(&format!("--where src!=noreply,Ärger {flags}"), text).fields("window", "edges");
    assert_eq!([edges(""), edges("--fold-ids")], [["3"], ["1"]]);
}

#[test]
fn what_a_row_makes_a_program_do_without_end_is_a_bad_row() {
    for (program, value, cause) in [
        (".n|=(try␣fromjson␣catch␣null)", format!("\"{}\"", "[".repeat(20_000)), "nested over 100 deep"),
        ("def␣f:if␣.==0␣then␣0␣else␣1+(.-1|f)␣end;.n|=f", "-1".into(), "calls itself too deeply"),
        (".n|=until(.==0;.-1)", "-1".into(), "over 20 million steps"),
        (".n|=([range(.)]|length)", "1e15".into(), "it takes over"),
        (".n|=(reduce␣range(.)␣as␣$_␣(\"x\";.+.)|length)", "64".into(), "over 256 MiB"),
        (".n|=(reduce␣range(.)␣as␣$_␣(0;[[[[.]]]])|length)", "1e15".into(), "over 256 MiB"),
        (".n*=1000000000000", "\"x\"".into(), "over 256 MiB"),
    ] {
        let row = |n: &str| format!("{{\"src\":\"a\",\"dst\":\"b\",\"time\":1,\"n\":{n}}}\n");
        let outcome = Scratch::new().pipe(&format!("run --jq {program}"), row("1") + &row(&value) + &row("1"));
        outcome.ok().says(&["line 2", cause, "used=2 skipped=1"]);
    }
}

#[test]
fn a_deep_value_is_a_bad_row_or_is_written_whatever_the_process_may_map() {
    let row = |n: &str| format!("{{\"src\":\"a\",\"dst\":\"b\",\"time\":1,\"n\":{n}}}\n");
    let rows: String = (0..8).map(|power| row(&(40_000 << power).to_string())).chain([row("1")]).collect();
    let scratch = Scratch::new().with("in", rows);
    for limit in ["unlimited", "2000000"] {
        let mut command = std::process::Command::new("sh");
        command.args(["-c", &format!("ulimit -v {limit}; exec \"$@\""), "sh", env!("CARGO_BIN_EXE_tiestream")]);
        command.args(["analyze", "ties", "in", "--on-error", "skip", "--jq"]).current_dir(scratch.path(""));
        command.arg(".n |= (reduce range(.) as $_ (0; [.]) | tojson | length)");
        crate::support::Process::start(command).wait().ok().says(&["line 8", "over 256 MiB", "read=9"]);
    }
}
