//! The query API and the metrics of a running daemon.

use serde_json::{Value, json};

use crate::support::{Process, Scratch, wait_until};

const SERVING: &str = "run --listen 127.0.0.1:0 --window 100s --slide 1s --lateness 0s";

fn get(daemon: &Process, path: &str) -> Value {
    let (status, body) =
        wait_until(|| path.into(), || Some(daemon.get(path)).filter(|reply| ![404, 503].contains(&reply.0)));
    assert_eq!(status, 200, "{body}");
    serde_json::from_str(&body).unwrap()
}

#[test]
fn queries_follow_the_window() {
    let scratch = Scratch::new();
    let mut daemon = scratch.start(&format!("{SERVING} --analyses all --every 1s"));
    daemon.send("src,dst,time,graph\nann,b/b,1,g\nann,b/b,1,g\nb/b,cy,1,g\ncy,dan,1,g\nx,y,2,other\n");
    assert_eq!(get(&daemon, "/v1/graphs/g")["edges"], 3);
    let first = get(&daemon, "/v1/graphs/g/nodes/b%2Fb/ties?limit=1");
    assert_eq!(first["ties"], json!([{"node": "ann", "weight": 2, "label": "strong"}]));
    assert_eq!([&first["total"], &first["next_offset"]], [2, 1]);
    let second = get(&daemon, "/v1/graphs/g/nodes/b%2Fb/ties?limit=1&offset=1");
    assert_eq!((&second["ties"][0]["label"], &second["next_offset"]), (&json!("weak"), &Value::Null));
    assert_eq!(get(&daemon, "/v1/graphs/g/nodes/ann/neighborhood")["ties"].as_array().unwrap().len(), 2);
    assert_eq!(get(&daemon, "/v1/graphs/g/nodes?q=AN")["total"], 2);
    assert_eq!(get(&daemon, "/v1/graphs/g/nodes/ann/links")["links"][0]["node"], "cy");
    assert_eq!(get(&daemon, "/v1/graphs/g/spanners")["type"], "spanners");
    for (path, status) in [
        ("g/nodes/eve/ties", 404),
        ("none", 404),
        ("g/nonsense", 404),
        ("g/ties?limit=0", 400),
        ("g/ties?offset=x", 400),
    ] {
        let reply = daemon.get(&format!("/v1/graphs/{path}"));
        assert!(reply.0 == status && reply.1.starts_with("{\"error\":"), "{path}: {reply:?}");
    }

    daemon.until_metric("tiestream_graph_edges{graph=\"g\"}", 3.0);
    daemon.send("ann,dan,50,g\nx,y,51,other\n");
    daemon.until("the new tie", |daemon| get(daemon, "/v1/graphs/g/nodes/ann/ties")["total"] == 2);
    daemon.send("x,y,140,other\nx,y,160,other\nx,y,161,other\nann,cy,161,g\n");
    daemon.until("the graph to go", |daemon| {
        daemon.get("/v1/graphs/g/ties").0 == 404 && !daemon.get("/metrics").1.contains("graph=\"g\"")
    });
}

#[test]
fn a_token_guards_the_data_and_is_never_shown() {
    let scratch = Scratch::new();
    let daemon = scratch.start(&format!("{SERVING} --set http.token=s3cr3t"));
    assert_eq!(["/v1/graphs", "/metrics", "/healthz", "/"].map(|path| daemon.get(path).0), [401, 200, 200, 200]);
    let shown = scratch.run("check-config --set http.token=s3cr3t").ok();
    assert!(![shown.out, shown.log, daemon.log()].concat().contains("s3cr3t"));
}

#[test]
fn a_graphs_name_is_found_however_its_accent_is_written() {
    let scratch = Scratch::new();
    let mut daemon = scratch.start(SERVING);
    daemon.send("src,dst,time,graph\na,b,1,e\u{301}\na,b,2,e\u{301}\n");
    for name in ["e%CC%81", "%C3%A9"] {
        let found = get(&daemon, &format!("/v1/graphs/{name}/nodes?q=a"));
        let found: Vec<_> = found["nodes"].as_array().unwrap().iter().map(|it| [&it["node"], &it["degree"]]).collect();
        assert_eq!(json!(found), json!([["a", 1]]));
    }
}

#[test]
fn analyses_that_a_burst_skips_catch_up_with_the_window() {
    let scratch = Scratch::new();
    let mut daemon = scratch.start(&format!("{SERVING} --analyses all --every 1s --idle never"));
    daemon.send(crate::replay::contacts(2000).iter().map(|contact| contact.line()).collect::<String>());
    let last = "2023-11-14T22:46:39Z";
    for analysis in ["spanners", "brokers", "effectors", "links"] {
        daemon.until(analysis, |daemon| get(daemon, &format!("/v1/graphs/default/{analysis}"))["window_end"] == last);
    }
    let outcome = daemon.stop();
    assert!(!outcome.of_type("skipped").is_empty() && outcome.fields("brokers", "window_end").contains(&last.into()));
}
