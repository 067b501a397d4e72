//! A schema registry that can be told to fail. It has the schema of `broker::avro` under the id 7.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use serde_json::json;

use crate::broker::{AVRO_SCHEMA, avro};
use crate::oracle::Contact;

#[derive(Clone, Copy, PartialEq)]
pub enum State {
    Sound,
    Away,
    /// It has no schema at all.
    Empty,
    Unparsable,
    /// The schema has its two ends the other way round.
    Altered,
    /// As Confluent's, when the schema is in a context under a subject that is not the topic's.
    InContext,
}

pub struct Registry {
    pub url: String,
    state: Arc<Mutex<State>>,
    /// The head of each request.
    requests: Arc<Mutex<Vec<String>>>,
}

pub fn framed(id: u8, contact: &Contact) -> Vec<u8> {
    [vec![0, 0, 0, 0, id], avro("call", contact)].concat()
}

impl Registry {
    pub fn start(state: State) -> Registry {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let registry = Registry { url, state: Arc::new(Mutex::new(state)), requests: Arc::default() };
        let (state, requests) = (registry.state.clone(), registry.requests.clone());
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let lines = BufReader::new(&stream).lines().map_while(Result::ok);
                let head = lines.take_while(|line| !line.is_empty()).collect::<Vec<_>>().join("\n");
                let swapped = AVRO_SCHEMA.replace("src", "was").replace("dst", "src").replace("was", "dst");
                let (status, body) = match *state.lock().unwrap() {
                    State::Away => (503, json!({})),
                    State::Sound if head.contains("/schemas/ids/7?") => (200, json!({"schema": AVRO_SCHEMA})),
                    State::Altered => (200, json!({"schema": swapped})),
                    State::Unparsable => (200, json!({"schema": "edition = \"2023\";", "schemaType": "PROTOBUF"})),
                    State::InContext if head.contains("/contexts/.linked/schemas/ids/7 ") => {
                        (200, json!({"schema": AVRO_SCHEMA}))
                    }
                    _ => (404, json!({"error_code": 40403})),
                };
                requests.lock().unwrap().push(head);
                _ = write!(stream, "HTTP/1.1 {status} -\r\nConnection: close\r\n\r\n{body}");
            }
        });
        registry
    }

    pub fn turn(&self, state: State) {
        *self.state.lock().unwrap() = state;
    }

    pub fn flag(&self) -> String {
        format!("--schema-registry {}", self.url)
    }

    pub fn requests(&self) -> Vec<String> {
        self.requests.lock().unwrap().clone()
    }
}
