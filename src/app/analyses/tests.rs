//! The toy analysis appears in every output, though only its own file knows of it.

use std::io::{Read, Write};
use std::path::Path;

use serde_json::{Value, json};

use super::*;
use crate::app::checkpoint::Store;
use crate::app::config::{Mode, Settings};
use crate::app::pipeline::{Pipeline, Services, offer};
use tiestream_connectors::HistorySource;

/// Replays three windows, whose hubs are a, a and x. `at_end` is called while the pipeline still has the last.
fn replay(folder: &Path, settings: &str, at_end: impl FnOnce(&Settings, &Services)) {
    std::fs::write(folder.join("in"), "src,dst,time\na,b,1\na,c,2\na,b,11\na,d,12\nx,y,21\nx,z,22\n").unwrap();
    let mut values = Values::default();
    let settings = format!("window.size=10s window.slide=10s analyses.run=toy toy.step=2 {settings}");
    for (key, value) in settings.split(' ').filter_map(|setting| setting.split_once('=')) {
        values.set(key, &value.replace('~', &folder.to_string_lossy()), "the test").unwrap();
    }
    let settings = Settings::new(&values, Mode::History).unwrap();
    let services = Services { outlives_pipeline: true, ..Services::default() };
    let source = HistorySource::Files(vec![folder.join("in")]);
    let recording = settings.connections().open_history(&source, true, &services.stop).unwrap();
    let store = settings.state_dir.as_ref().and_then(|folder| Store::try_open(folder).unwrap());
    let pipeline = Pipeline::from_recording(recording, None, store, &settings, &services.stop).unwrap();
    pipeline
        .run(&settings, &services, |_, _, _| {
            at_end(&settings, &services);
            Ok(())
        })
        .unwrap();
}

fn written(settings: &str, file: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    replay(folder.path(), settings, |_, _| {});
    std::fs::read_to_string(folder.path().join(file)).unwrap()
}

#[test]
fn the_toy_is_in_json_lines_and_its_role_in_the_nodes() {
    let lines = written("output.target=~/out output.records=toy,node", "out");
    let second = r#"{"type":"toy","graph":"default","window_end":"1970-01-01T00:00:20Z","node":"a","streak":4}"#;
    assert!(lines.lines().any(|line| line == second), "{lines}");
    let nodes =
        lines.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()).filter(|it| it["type"] == "node");
    assert_eq!(nodes.map(|node| node["hub_streak"].clone()).collect::<Vec<_>>(), [2, 0, 0, 4, 0, 0, 2, 0, 0]);
}

#[test]
fn the_toy_has_a_table_in_csv_in_parquet_and_on_a_terminal() {
    let row = |second, rest| format!("\"default\",1970-01-01T00:00:{second}Z,{rest}\n");
    let rows = [row(10, "\"a\",2"), row(20, "\"a\",4"), row(30, "\"x\",2")].concat();
    assert_eq!(
        written("output.target=~/out/ output.format=csv", "out/toy.csv"),
        format!("graph,window_end,node,streak\n{rows}")
    );

    let shown = written("output.target=~/out output.format=table", "out");
    assert!(shown.contains("TOY at 1970-01-01T00:00:20Z\nnode  streak\na          4\n"), "{shown}");

    let folder = tempfile::tempdir().unwrap();
    replay(folder.path(), "output.target=~/out/", |_, _| {});
    let file = std::fs::File::open(folder.path().join("out/toy.parquet")).unwrap();
    let batch =
        parquet::arrow::arrow_reader::ParquetRecordBatchReader::try_new(file, 9).unwrap().next().unwrap().unwrap();
    assert_eq!(&*batch["streak"], &arrow_array::Int64Array::from(vec![2, 4, 2]));
}

#[test]
fn the_toy_is_in_the_api_and_in_its_description() {
    replay(tempfile::tempdir().unwrap().path(), "output.target=~/out http.listen=127.0.0.1:0", ask_about_the_toy);
}

fn ask_about_the_toy(settings: &Settings, services: &Services) {
    // A replay this short may end before it has posted a summary.
    services.queries.post_summary(None, "default", Default::default(), None, None);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let address = listener.local_addr().unwrap();
    let routes = crate::app::http::routes(settings.access.clone(), services.queries.clone(), offer(settings), true);
    std::thread::spawn(move || runtime.block_on(crate::app::http::serve(listener, routes)));
    let get = |path: &str| {
        let (mut stream, mut reply) = (std::net::TcpStream::connect(address).unwrap(), String::new());
        write!(stream, "GET /v1/{path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n").unwrap();
        stream.read_to_string(&mut reply).unwrap();
        serde_json::from_str::<Value>(reply.split_once("\r\n\r\n").unwrap().1).unwrap()
    };
    let last =
        json!({"type": "toy", "graph": "default", "window_end": "1970-01-01T00:00:30Z", "node": "x", "streak": 2});
    assert_eq!(get("graphs/default/toy"), last);
    assert_eq!(get("graphs/default/roles?role=hub")["nodes"], json!([{"node": "x", "why": "has a streak of 2"}]));
    let described = get("openapi.json");
    assert!(described["paths"]["/v1/graphs/{graph}/toy"]["get"].is_object());
    let streak = &described["components"]["schemas"]["Toy"]["properties"]["streak"];
    assert_eq!(*streak, json!({"type": "integer", "minimum": 0, "description": "For how many runs it has been that."}));
}

#[test]
fn a_checkpoint_has_the_toys_memory_and_keeps_that_of_an_unknown_analysis() {
    use crate::app::checkpoint::{decode, encode};
    let folder = tempfile::tempdir().unwrap();
    replay(folder.path(), "output.target=~/out state.dir=~/state", |_, _| {});
    let mut checkpoint = decode(&std::fs::read(folder.path().join("state/checkpoint")).unwrap()).unwrap();
    let unknown = json!({"version": 7, "anything": [1, {"at": "all"}]});
    checkpoint
        .memories
        .get_mut("default")
        .unwrap()
        .insert("later".into(), serde_json::from_str(&unknown.to_string()).unwrap());
    let memories = decode(&encode(checkpoint).unwrap()).unwrap().memories;
    let expected = json!({"later": unknown, "links": {}, "toy": {"node": "x", "streak": 2, "version": 2}});
    assert_eq!(serde_json::from_str::<Value>(&serde_json::to_string(&memories["default"]).unwrap()).unwrap(), expected);
}

#[test]
fn an_earlier_memory_is_migrated_and_a_later_one_is_refused() {
    #[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
    struct Renamed {
        new: u32,
    }
    impl Remembered for Renamed {
        const VERSION: u32 = 2;

        fn migrate(_: u32, stored: &mut Fields) -> serde_json::Result<()> {
            stored.put("new", &stored.get::<u32>("old")?);
            Ok(())
        }
    }
    let open = |json| serde_json::from_str::<Memory>(json).unwrap().open::<Renamed>().map(|it| it.new);
    assert_eq!([r#"{"old": 3}"#, r#"{"version": 2, "new": 4}"#, "{}"].map(open), [Ok(3), Ok(4), Ok(0)]);
    assert!(open(r#"{"version": 3}"#).unwrap_err().to_string().contains("has version 3, which is newer"));
    assert!(open(r#"{"version": 2, "new": "x"}"#).unwrap_err().to_string().contains("cannot be read"));
}

/// The library's structs serialise by their derives, and workers' replies are read by those.
#[test]
fn the_declared_fields_give_what_serde_gives() {
    use tiestream_core::{brokers, effectors, links, spanners};
    fn agrees<T: serde::Serialize + Any>(answers: &[Answer]) -> bool {
        let json = |answer: &Answer| {
            Some((serde_json::to_string(answer.get::<T>()?), serde_json::to_string(&answer.body().object())))
        };
        let pairs: Vec<_> =
            answers.iter().filter_map(json).map(|(derived, declared)| (derived.unwrap(), declared.unwrap())).collect();
        !pairs.is_empty() && pairs.iter().all(|(derived, declared)| derived == declared)
    }
    let snapshot = Snapshot::from_edges([("a", "b"), ("a", "m"), ("b", "m"), ("m", "x"), ("m", "y"), ("x", "y")]);
    let mut values = Values::default();
    values.set("effectors.show_tree", "true", "the test").unwrap();
    let (suite, stop) = (Suite::new(&values, &[]).unwrap(), Stop::default());
    let mut answers = Vec::new();
    for &kind in ANALYSES.iter().filter(|&&kind| !suite.get(kind).needs_every_round()) {
        let mut memory = Memory::default();
        (0..2).for_each(|_| answers.extend(suite.get(kind).run(Run::whole(&snapshot, &stop), &mut memory).unwrap()));
    }
    assert!(agrees::<spanners::Spanners>(&answers) && agrees::<brokers::Brokers>(&answers));
    assert!(
        agrees::<effectors::Effectors>(&answers)
            && agrees::<links::Links>(&answers)
            && agrees::<links::Report>(&answers)
    );
}
