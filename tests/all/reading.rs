//! Input as people really save it.

use crate::support::{Scratch, on_file};

/// Checks that the input holds two contacts of Zoë and bob, and one of bob and 007, with weights, at known times.
#[track_caller]
fn check(flags: &str, input: impl AsRef<[u8]>) {
    let outcome = on_file(&format!("replay --window 1d --slide 1s --weight sum --ties all {flags}"), input);
    assert_eq!(
        outcome.fields("tie", "window_end a b weight"),
        [
            "2024-03-21T14:30:01Z Zoë bob 1.5",
            "2024-03-21T14:30:02Z Zoë bob 1.5",
            "2024-03-21T14:30:02Z 007 bob 1000",
            "2024-03-21T14:30:03Z Zoë bob 3.5",
            "2024-03-21T14:30:03Z 007 bob 1000",
        ]
    );
}

const CLEAN: &str = "src,dst,weight,time\nZoë,bob,1.5,1711031400\nbob,007,1000,1711031401\nbob,Zoë,2,1711031402\n";

pub fn utf16(text: &str, bytes_of: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes_of).collect()
}

fn with_times(times: [&str; 3]) -> String {
    CLEAN.replace("1711031400", times[0]).replace("1711031401", times[1]).replace("1711031402", times[2])
}

#[test]
fn encodings_and_line_ends() {
    check("", CLEAN);
    check("", format!("\u{feff}{CLEAN}"));
    check("", utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes));
    check("", utf16(CLEAN, u16::to_le_bytes));
    check("", CLEAN.replace('\n', "\r\n"));
    check("", CLEAN.replace('\n', "\r"));
    check("", CLEAN.trim_end());
    check("", CLEAN.replacen("ë", "e\u{308}\0", 1));
    let legacy = encoding_rs::WINDOWS_1252.encode(CLEAN).0;
    check("--encoding windows-1252", &legacy);
    on_file("replay", &legacy).fails(1, &["line 2", "--encoding"]);
}

#[test]
fn delimiters_quotes_and_stray_spaces() {
    for delimiter in ["\t", "|", " ", " , ", "  \t "] {
        check("", CLEAN.replace(',', delimiter));
    }
    check("", CLEAN.replace(',', ";").replace("1.5", "1,5").replace("1000", "1.000"));
    check("", format!("sep=;\n{}", CLEAN.replace(',', ";")));
    check("", CLEAN.replace("1000", "\"1,000\"").replace("bob", "\"bob\""));
    check("", CLEAN.replace("time", "time,note").replace("400\n", "400,\"two\nlines, \"\"quoted\"\"\"\n"));
    check("", CLEAN.replace('\n', ",,\n,,,,,\n\n"));
    let outcome = on_file("analyze ties", "src,dst\n\"Doe, J\",\"say \"\"hi\"\"\"\n");
    assert_eq!(outcome.fields("tie", "a b"), ["Doe, J say \"hi\""]);
}

#[test]
fn headers_titles_and_comments() {
    let rows = CLEAN.split_once('\n').unwrap().1;
    for header in [
        "",
        "SOURCE,Target,Duration (s),Time Stamp\n",
        "Calls in March\n\nfrom,to,w,ts\n",
        "Calls,,,\nu,v,weight,t\n",
        "% sym\n# src,dst,weight,time\n",
        "who,whom,weight,when\n",
    ] {
        check("", format!("{header}{rows}"));
    }
    check("", CLEAN.replace("bob,007", "src,dst,weight,time\nbob,007"));
    check(
        "",
        "\"src\",\"dst\",\"weight\",\"time\"\n\"1\",Zoë,bob,1.5,1711031400\n\"2\",bob,007,1000,1711031401\n\"3\",bob,Zoë,2,1711031402\n",
    );
    check("--columns src,dst,weight,time", format!("p,q,r,s\n{rows}"));
    check("--columns src=p,dst=q,weight=r,time=s", format!("p,q,r,s\n{rows}"));
    on_file("replay --columns src=x,dst=dst", CLEAN)
        .fails(1, &["no column is named \"x\"", "src (\"Zoë\", \"bob\"), dst ("]);
    let matrix = on_file("analyze ties", "%%MatrixMarket matrix coordinate pattern symmetric\n9 9 2\n2 1\n3 1\n");
    assert_eq!(matrix.ok().says(&["read=2 "]).fields("window", "edges"), ["2"]);
}

#[test]
fn times() {
    check("", with_times(["1711031400000", "1711031401000000", "1711031402.25"]));
    check("", with_times(["2024-03-21T14:30:00Z", "2024-03-21 15:30:01+01", "\"Thu, 21 Mar 2024 14:30:02 GMT\""]));
    check("--timezone Asia/Tokyo", with_times(["21/03/2024 23:30", "21/03/2024 23:30:01", "21/03/2024 11:30:02 PM"]));
    check(
        "",
        with_times(["2024-03-21,14:30:00", "2024-03-21,14:30:01", "2024-03-21,14:30:02"]).replace("time", "Date,Time"),
    );
    let compact = with_times(["20240321143000", "20240321143001", "20240321143002"]);
    on_file("replay", &compact).fails(1, &["--time-format %Y%m%d%H%M%S"]);
    check("--time-format %Y%m%d%H%M%S", &compact);
}

#[test]
fn a_date_far_down_the_file_settles_the_order_of_day_and_month() {
    let unsettled = "a,b,01/02/2024\n".repeat(30_000);
    on_file("replay", &unsettled).fails(1, &["line 1", "--date-order"]);
    let first_tick = |flags: &str, last: &str| {
        on_file(&format!("replay {flags}"), format!("{unsettled}{last}")).fields("window", "window_end")[0].clone()
    };
    assert_eq!(first_tick("", "a,b,13/02/2024\n"), "2024-02-01T01:00:00Z");
    assert_eq!(first_tick("", "a,b,02/13/2024\n"), "2024-01-02T01:00:00Z");
    assert_eq!(first_tick("--date-order day-first", ""), "2024-02-01T01:00:00Z");
}

#[test]
fn what_is_ambiguous_is_never_guessed() {
    on_file("replay", "1 2 10\n3 4 20\n").fails(1, &["--columns time,src,dst", "--columns src,dst,time"]);
    on_file("replay", "source,target,from,to,time\na,b,c,d,1\n")
        .fails(1, &["src=source,dst=target", "src=from,dst=to"]);
    on_file("replay --weight sum", "src;dst;weight;time\na;b;1.234;1\n").fails(1, &["1.234 or 1234", "--decimal"]);
    on_file("replay", "src,dst,date\na,b,45372.5\n").fails(1, &["--time-unit excel"]);
    on_file("replay", "src,dst,time\nDoe, J,b,1\n").fails(1, &["line 2", "4 fields", "quotes"]);
    on_file("replay", "src,dst,time\n\"a,b,1\nc,d,2\n").fails(1, &["line 2", "never closed"]);
    on_file("replay --weight sum", CLEAN.replace("1.5", "-1")).fails(1, &["line 2", "\"-1\"", "--weight count"]);
    on_file("replay", "a,Bob,1\na,bob,2\n").ok().says(&["line 2", "\"Bob\" and \"bob\" are two nodes"]);
    on_file("replay --weight sum", "a,b,1\n").ok().says(&["counts as 1"]);
    on_file("replay", "src,dst,time\n#a,b,1\nc,d,2\n").ok().says(&["line 2", "is a comment"]);
}

#[test]
fn json() {
    let events = [
        r#"{"src":"Zo\u00eb","dst":"bob","weight":1.5,"time":1711031400}"#,
        r#"{"From":{"id":"bob"},"TO":["007"],"duration":"1000","ts":"2024-03-21T14:30:01Z","x":[{}]}"#,
        r#"{"schema":{},"payload":{"source":"bob","target":"Zoë","weight":2e0,"timestamp":1711031402000}}"#,
    ];
    check("", events.join("\n"));
    check("", events.join("\n").replace("[{}]", "NaN").replace("\\u00eb", "e\\u0308"));
    check("", format!("[{}]", events.join(",")));
    check("", format!("{{\"events\":[{}]}}", events.join(",")));
    check(
        "",
        serde_json::to_string_pretty(&events.map(|event| serde_json::from_str::<serde_json::Value>(event).unwrap()))
            .unwrap(),
    );
    on_file("replay", format!("[{},", events[0])).fails(1, &["never closes"]);
    on_file("replay", format!("{}\n{{\"src\":1,\n{}", events[0], events[1])).fails(1, &["line 2", "broken JSON"]);

    let ids = r#"{"by":{"who":7},"to":[{"n":"007"},{"n":123456789012345678901234567890},{"n":"7"}],"at":1}"#;
    let outcome = on_file("analyze ties --columns src=by.who,dst=to.n,time=at", ids).says(&["1 self-loops"]);
    assert_eq!(outcome.fields("tie", "a b"), ["007 7", "123456789012345678901234567890 7"]);
}

#[test]
fn what_is_too_large_or_not_text_is_refused_by_name() {
    on_file("replay", format!("a,b,1\n{}", "x".repeat(5 << 20))).fails(1, &["line 2", "4 MiB"]);
    on_file("replay", format!("a,b,1\n{},b,2\n", "x".repeat(5000))).fails(1, &["line 2", "4096 bytes"]);
    on_file("replay", "[".repeat(100_000)).fails(1, &["nested"]);
    on_file("replay", zstd::encode_all(&vec![b'\n'; 80 << 20][..], 1).unwrap()).fails(1, &["limits.expansion"]);
    on_file("replay", &zstd::encode_all(CLEAN.as_bytes(), 1).unwrap()[..30]).fails(1, &["cut short"]);
    on_file("replay", b"PK\x03\x04....").fails(1, &["zip archive", "fetch it again"]);
    Scratch::new().run("replay missing.csv").fails(1, &["missing.csv"]);
    assert_eq!(on_file("replay", "").ok().says(&["read=0"]).out, "");
}

#[test]
fn an_envelopes_time_outlasts_an_envelope_inside_it() {
    let json = r#"{"time":90000,"events":[{"time":10,"data":{"src":"a","dst":"b"}},{"src":"x","dst":"y"}]}"#;
    assert_eq!(on_file("replay --window 2d --slide 1d", json).fields("window", "events"), ["1", "2"]);
}

#[test]
fn a_time_of_any_length_is_read_digit_for_digit() {
    for (time, end) in [
        ("12345678", "1970-05-23T21:21:19Z"),
        ("1987654329", "2032-12-26T06:12:10Z"),
        ("1987654329012345", "2032-12-26T06:12:10Z"),
    ] {
        assert_eq!(
            on_file("analyze ties --columns src,dst,time", format!("a b {time}\n")).fields("window", "window_end"),
            [end]
        );
    }
    for wrong in ["1234567:90", "123/567890", "1234567é0", "12345e7x90"] {
        on_file("replay --columns src,dst,time", format!("a b 5\na b {wrong}\n")).fails(1, &["line 2"]);
    }
}
