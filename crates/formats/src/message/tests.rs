use std::path::Path;

use serde_json::json;

use super::*;
use crate::Program;
use tiestream_core::Time;

/// Every later release must pass this.
#[test]
fn what_format_1_stores_is_understood() {
    let options = DecodeOptions { weighted: true, ..DecodeOptions::default() };
    let layout = json!({"delimiter": 59, "columns": [6, 5, 4, 3, 2, 1, 0], "width": 7, "header": ["from", "to"],
            "decimal": "Comma", "float_ids": true});
    let mut decoder = MessageDecoder::new(&options, &json!([{"Delimited": layout}, "DayFirst"]), None);
    let mut batch = Batch::default();
    for message in ["graph;item;weight;clock;date;to;from", "g;jazz;1,5;10:30;01/02/2024;8.0;7.0"] {
        decoder
            .decode(&Message { value: Some(message.as_bytes()), ..Message::default() }, Place::default(), &mut batch)
            .unwrap();
    }
    let events: Vec<_> = batch.rows.iter().map(|row| serde_json::to_value(batch.event(row)).unwrap()).collect();
    let event =
        json!({"src": "7", "dst": "8", "time": "2024-02-01T10:30:00Z", "weight": 1.5, "item": "jazz", "graph": "g"});
    assert_eq!((events, batch.rejects.len()), (vec![event], 0));

    let warnings = |stored| MessageDecoder::new(&options, &stored, None).take_doubts(&Batch::default()).len();
    let others =
        [json!(null), json!(["Unknown", null]), json!(["JsonLines", "MonthFirst"]), json!([{"JsonDocument": 1}, null])];
    assert_eq!((others.map(warnings), warnings(json!(["Other", null]))), ([0; 4], 1));
}

/// Schema 1 is a record with `to`, and 2 one with `id`.
struct TwoSchemas;

impl Registry for TwoSchemas {
    fn fetch(&mut self, id: SchemaId, _: Subject) -> Result<Option<RegisteredSchema>> {
        let field = match id {
            SchemaId::Number(1) | SchemaId::Guid([1, ..]) => "to",
            SchemaId::Number(2) => "id",
            SchemaId::Number(3) => anyhow::bail!("away"),
            _ => return Ok(None),
        };
        let text = json!({"type": "record", "name": "r", "fields": [{"name": field, "type": "string"}]}).to_string();
        Ok(Some(RegisteredSchema { kind: "AVRO".into(), text, references: Vec::new() }))
    }
}

fn by_columns(columns: &str) -> DecodeOptions {
    DecodeOptions { columns: ColumnSpec::parse(columns).ok().map(|(columns, _)| columns), ..DecodeOptions::default() }
}

/// What comes of each message, in a few words. Each is decoded twice, so that it meets the short ways too.
fn outcomes(options: &DecodeOptions, messages: &[Message]) -> Vec<String> {
    let registry = options.schema.is_none().then(|| Box::new(TwoSchemas) as Box<dyn Registry>);
    let mut decoder = MessageDecoder::new(options, &json!(null), registry);
    let mut outcome = |message| {
        let mut batch = Batch::default();
        if let Err(error) = decoder.decode(message, Place::default(), &mut batch) {
            return format!("error {error}");
        }
        let events = batch.rows.iter().map(|row| batch.event(row)).map(|event| {
            let time = event.time.map(|time| format!(" at {}", time.as_micros() / 1_000_000)).unwrap_or_default();
            format!("{}>{} in {}{time}", event.src, event.dst.unwrap_or_default(), event.graph)
        });
        let passed =
            batch.passed.counts().filter(|&(_, count)| count > 0).map(|(reason, _)| <&str>::from(reason).into());
        let causes =
            batch.rejects.iter().map(|reject| format!("bad: {}", reject.fault.cause.split(':').next().unwrap()));
        events.chain(passed).chain(causes).collect::<Vec<_>>().join("; ")
    };
    let twice = |message| {
        let [first, second, third] = [(); 3].map(|()| outcome(message));
        assert!(first == second && second == third, "{first}, {second}, {third}");
        first
    };
    messages.iter().map(twice).collect()
}

fn of_value(value: &[u8]) -> Message<'_> {
    Message { topic: "calls", value: Some(value), ..Message::default() }
}

#[test]
fn a_key_of_any_spelling_can_be_the_sender() {
    let keys: [&[u8]; 9] = [
        b"ann",
        br#""ann""#,
        br#"{"user":"ann"}"#,
        br#"{"schema":{},"payload":{"user":"ann"}}"#,
        b"\0\0\0\0\x02\x06ann",
        b"007",
        &7i32.to_be_bytes(),
        &7i64.to_be_bytes(),
        &(9i64 << 24).to_be_bytes(),
    ];
    let messages = keys.map(|key| Message { key: Some(key), ..of_value(br#"{"to":"bob"}"#) });
    let expected =
        ["ann", "ann", "ann", "ann", "ann", "007", "7", "7", "150994944"].map(|src| format!("{src}>bob in calls"));
    assert_eq!(outcomes(&by_columns("src=@key,graph=@topic,time=@timestamp"), &messages), expected);
    assert_eq!(outcomes(&by_columns("src=@key"), &[of_value(br#"{"to":"bob"}"#)]), ["bad: there is no src"]);
}

#[test]
fn metadata_fills_roles_conditions_and_variables_and_a_field_of_the_same_name_comes_first() {
    let message = |value| Message {
        key: Some(br#"{"user":{"id":"ann"},"region":"eu"}"#),
        headers: vec![(b"sent.at", Some(b"1")), (b"sent.at", Some(b"60")), (b"none", None)],
        time: Some(Time::from_secs(9)),
        ..of_value(value)
    };
    let plain = [message(br#"{"to":"bob","ts":5}"#)];
    assert_eq!(
        outcomes(&by_columns("src=@key.user,graph=@key.region,time=@header.sent.at"), &plain),
        ["ann>bob in eu at 60"]
    );
    let logged = [message(br#"{"from":"a","to":"b","@timestamp":7}"#), message(br#"{"from":"a","to":"b","ts":7}"#)];
    assert_eq!(outcomes(&by_columns("time=@timestamp"), &logged), ["a>b in default at 7", "a>b in default"]);
    let text = [message(b"to,note\nbob,hello")];
    let mut decoder = MessageDecoder::new(&by_columns("src=@key.user"), &json!(null), None);
    let mut batch = Batch::default();
    decoder.decode(&text[0], Place::default(), &mut batch).unwrap();
    assert_eq!(batch.ends(&batch.rows[0]), ["ann", "bob"]);

    for (condition, is_wanted) in [
        ("@topic=calls,texts", true),
        ("@key.region!=eu", false),
        ("@header.sent.at=1", false),
        ("@header.none=", true),
    ] {
        let options = DecodeOptions { conditions: vec![condition.parse().unwrap()], ..by_columns("src=@key.user") };
        assert_eq!(outcomes(&options, &plain), [if is_wanted { "ann>bob in default at 5" } else { "filtered" }]);
    }
    let program =
        Program::compile(r#"{src: $key.user.id, dst: (.to, $headers["sent.at"]), graph: $topic, time: $timestamp}"#);
    let options = DecodeOptions { program: Some(program.unwrap().into()), ..DecodeOptions::default() };
    assert_eq!(outcomes(&options, &plain), ["ann>bob in calls at 9; ann>60 in calls at 9"]);
}

#[test]
fn a_schema_is_named_by_a_prefix_or_a_header_and_a_registry_that_fails_skips_nothing() {
    let guid = [1; 17];
    let in_header = |id| Message { headers: vec![(b"__value_schema_id", Some(id))], ..of_value(b"\x06bob") };
    let messages = [
        of_value(b"\0\0\0\0\x01\x06bob"),
        in_header(&guid),
        in_header(b"\0\0\0\0\x01"),
        of_value(b"\0\0\0\0\x01\x08bob"),
        of_value(b"\0\0\0\0\x09\x06bob"),
        of_value(b"\0\0\0\0\x03\x06bob"),
        Message::default(),
    ];
    let found = outcomes(&by_columns("src=@topic"), &messages);
    assert_eq!(found[..3], ["calls>bob in default"; 3]);
    assert!(found[3].contains("does not fit its Avro schema"));
    assert_eq!(found[4..], ["bad: the registry has no schema 9", "error away", "tombstone"]);
}

#[test]
fn a_binary_message_is_never_taken_for_text() {
    let protobuf = b"\n\x0aann smith \x12\x0abob jones \x18\x31";
    let avro = b" sixteen-bytes-id sixteen-bytes-to\x80\xc4\x9f\xd5\x7c";
    for found in outcomes(&DecodeOptions::default(), &[of_value(protobuf), of_value(avro)]) {
        assert_eq!(found, "bad: this is binary, or text in another encoding");
    }
    let schema = b"syntax = 'proto3'; message Call { string from = 1; string to = 2; int64 time = 3; }";
    let schema = Some(Schema::of_file(schema, Path::new("call.proto"), None).unwrap().into());
    let found = outcomes(
        &DecodeOptions { schema, ..DecodeOptions::default() },
        &[of_value(protobuf), of_value(b"\0\0\0\0\x01\0")],
    );
    assert_eq!(
        found,
        ["ann smith >bob jones  in default at 49", "bad: this is Avro or Protobuf with schema 1 of a registry"]
    );
}

#[test]
fn of_debeziums_changes_only_inserts_and_reads_are_contacts_at_their_declared_times() {
    let row = json!({"from": "a", "to": "b", "sent_at": 86_400_000_000u64});
    let column = json!({"type": "int64", "name": "io.debezium.time.MicroTimestamp", "field": "sent_at"});
    let schema = json!({"type": "struct", "fields": [{"type": "struct", "field": "after", "fields": [column]}]});
    let change = |op: &str| {
        let after = if op == "d" { json!(null) } else { row.clone() };
        json!({"schema": schema, "payload": {"before": row, "after": after, "source": {"db": "d"}, "op": op, "ts_ms": 5}})
    };
    let others = [
        json!({"schema": null, "payload": null}),
        json!({"from": "a", "to": "b", "time": 1, "__op": "u"}),
        json!({"from": "a", "to": "b", "time": 1, "__op": "c"}),
        json!({"from": "a", "to": "b", "time": 1, "__deleted": "true"}),
        json!({"from": "a", "to": "b", "time": 1, "op": "d"}),
    ];
    let texts: Vec<String> =
        ["c", "r", "u", "d", "t"].map(change).iter().chain(&others).map(ToString::to_string).collect();
    let messages: Vec<Message> = texts.iter().map(|text| of_value(text.as_bytes())).collect();
    let (declared, plain, changed) = ("a>b in default at 86400", "a>b in default at 1", "not_insert");
    assert_eq!(
        outcomes(&DecodeOptions::default(), &messages),
        [declared, declared, changed, changed, changed, "tombstone", changed, plain, changed, plain]
    );
}

#[test]
fn the_short_way_reads_damaged_messages_as_the_long_way_does() {
    use rand::{RngExt, SeedableRng};
    let fields = json!([{"name": "kind", "type": {"type": "enum", "name": "K", "symbols": ["A", "B"]}},
        {"name": "src", "type": ["null", "string", "long"]}, {"name": "dst", "type": "string"},
        {"name": "time", "type": "long"}, {"name": "tags", "type": {"type": "array", "items": "int"}}]);
    let avro = json!({"type": "record", "name": "r", "fields": fields}).to_string();
    let protobuf = "syntax = 'proto3'; enum K { A = 0; B = 1; }
        message M { K kind = 1; string src = 2; int32 dst = 3; int64 time = 4; repeated int32 tags = 5; }";
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
    for (text, good) in
        [(&*avro, &b"\0\x02\x02a\x02b\x08\x02\x02\0"[..]), (protobuf, b"\x08\0\x12\x01a\x18\x07\x20\x04\x2a\x01\x01")]
    {
        let schema = Some(Arc::new(Schema::of_file(text.as_bytes(), "c".as_ref(), None).unwrap()));
        let options = || DecodeOptions {
            schema: schema.clone(),
            conditions: vec!["kind=A".parse().unwrap()],
            ..DecodeOptions::default()
        };
        let mut kinds = std::collections::BTreeSet::new();
        for _ in 0..2000 {
            let mut bytes = good.to_vec();
            for _ in 0..random.random_range(1..3) {
                bytes[random.random_range(0..good.len())] = random.random::<u8>() >> random.random_range(0..8);
            }
            let long = outcomes(&options(), &[of_value(&bytes)]).remove(0);
            assert_eq!(outcomes(&options(), &[of_value(good), of_value(&bytes)])[1], long, "{bytes:?}");
            kinds.insert(long);
        }
        assert!(kinds.contains("filtered") && kinds.len() > 20, "{kinds:?}");
    }
}
