//! The walk of the bytes against the library's own writer, and against hostile messages.

use protox::file::{ChainFileResolver, File, FileResolver, GoogleFileResolver};
use protox::prost::Message as _;
use protox::prost_reflect::{DynamicMessage, MapKey, MessageDescriptor, Value as Proto};
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use super::*;
use tiestream_core::Skip;

const SCHEMA: &str = "syntax = 'proto3'; package p;
    import 'google/protobuf/timestamp.proto'; import 'google/protobuf/wrappers.proto';
    message First { message Inner { string id = 1; } }
    message All {
        enum Kind { CALL = 0; TEXT = 1; }
        int32 a = 1; sint64 b = 2; uint64 c = 3; sfixed32 d = 4; fixed64 e = 5; double f = 6; bool g = 7;
        Kind kind = 8; repeated sint32 packed = 9; repeated string names = 10; map<int32, string> table = 11;
        optional int32 maybe = 12; google.protobuf.Timestamp time = 13; google.protobuf.StringValue wrapped = 14;
        All next = 300;
    }";

struct Source;

impl FileResolver for Source {
    fn open_file(&self, name: &str) -> Result<File, protox::Error> {
        File::from_source(name, SCHEMA)
    }
}

fn descriptor(name: &str) -> MessageDescriptor {
    let mut files = ChainFileResolver::new();
    files.add(GoogleFileResolver::new());
    files.add(Source);
    let mut compiler = protox::Compiler::with_file_resolver(files);
    compiler.open_file("all.proto").unwrap().descriptor_pool().get_message_by_name(name).unwrap()
}

fn decoded(schema: &ProtobufSchema, bytes: &[u8]) -> Result<Value, Skip> {
    let datum = schema.decode(schema.find_message(Some("All")).unwrap(), bytes).map_err(|fault| fault.reason)?;
    Ok(serde_json::to_value(datum).unwrap())
}

#[test]
fn what_the_library_writes_is_read_back() {
    let schema = ProtobufSchema::parse(SCHEMA, &[]).unwrap();
    let [all, timestamp, wrapper] =
        ["p.All", "google.protobuf.Timestamp", "google.protobuf.StringValue"].map(descriptor);
    let absent = json!({"a": 0, "b": 0, "c": 0, "d": 0, "e": 0, "f": 0.0, "g": false, "kind": "CALL", "packed": [],
        "names": [], "table": {}, "maybe": null, "time": null, "wrapped": null, "next": null});
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
    for _ in 0..300 {
        let long = random.random::<i64>() >> random.random_range(0..64);
        let mut time = DynamicMessage::new(timestamp.clone());
        time.set_field_by_name("seconds", Proto::I64(-1));
        time.set_field_by_name("nanos", Proto::I32(250_000_000));
        let fields = [
            ("a", Proto::I32(long as i32), json!(long as i32)),
            ("b", Proto::I64(long), json!(long)),
            ("c", Proto::U64(long as u64), json!(long as u64)),
            ("d", Proto::I32(long as i32), json!(long as i32)),
            ("e", Proto::U64(long as u64), json!(long as u64)),
            ("f", Proto::F64(long as f64 / 4.0), json!(long as f64 / 4.0)),
            ("g", Proto::Bool(true), json!(true)),
            ("kind", Proto::EnumNumber(1), json!("TEXT")),
            ("kind", Proto::EnumNumber(-7), json!(-7)),
            ("packed", Proto::List(vec![Proto::I32(long as i32); 3]), json!(vec![long as i32; 3])),
            ("names", Proto::List(vec![Proto::String("é".into()); 2]), json!(["é", "é"])),
            ("table", Proto::Map([(MapKey::I32(0), Proto::String("zero".into()))].into()), json!({"0": "zero"})),
            ("maybe", Proto::I32(0), json!(0)),
            ("time", Proto::Message(time), json!("1969-12-31T23:59:59.25Z")),
            ("wrapped", Proto::Message(DynamicMessage::new(wrapper.clone())), json!("")),
            ("next", Proto::Message(DynamicMessage::new(all.clone())), absent.clone()),
        ];
        let (mut message, mut expected) = (DynamicMessage::new(all.clone()), absent.clone());
        for (name, value, plain) in fields.into_iter().filter(|_| random.random_bool(0.5)) {
            message.set_field_by_name(name, value);
            expected[name] = plain;
        }
        // A later schema has added field 15.
        let bytes = [&message.encode_to_vec()[..], &[15 << 3, 1]].concat();
        assert_eq!(decoded(&schema, &bytes), Ok(expected));
        assert_eq!(decoded(&schema, &bytes[..bytes.len() - 1]), Err(Skip::Malformed));
    }
}

#[test]
fn indexes_lead_to_a_message_and_a_file_of_several_needs_a_name() {
    let schema = ProtobufSchema::parse(SCHEMA, &[]).unwrap();
    let by_indexes = |mut bytes: &[u8]| schema.take_message(&mut bytes).ok().filter(|_| bytes.is_empty());
    let by_name = |name| schema.find_message(Some(name)).ok();
    assert_eq!([&[0][..], &[2, 2], &[4, 0, 0]].map(by_indexes), ["First", "p.All", "First.Inner"].map(by_name));
    assert_eq!([&[2, 4][..], &[1], &[6, 0, 0, 0], &[]].map(by_indexes), [None; 4]);
    assert!(by_name("First").is_some() && schema.find_message(None).unwrap_err().contains("p.First, p.All"));
}

#[test]
fn hostile_lengths_and_nesting_are_refused() {
    let schema = ProtobufSchema::parse(SCHEMA, &[]).unwrap();
    let counted = |number: u32, inside: &[u8]| {
        let mut bytes = Vec::new();
        protox::prost::encoding::bytes::encode(number, &inside.to_vec(), &mut bytes);
        bytes
    };
    assert_eq!(decoded(&schema, &[10 << 3 | 2, 0xff, 0xff, 0xff, 0xff, 0x0f]), Err(Skip::Malformed));
    assert_eq!(decoded(&schema, &[1 << 3 | 2, 0]), Err(Skip::Malformed), "a number sent as bytes");
    assert_eq!(decoded(&schema, &(0..500).fold(Vec::new(), |inside, _| counted(300, &inside))), Err(Skip::TooLong));
    assert_eq!(decoded(&schema, &counted(300, &[]).repeat(1 << 20)), Err(Skip::TooLong));
    assert_eq!(decoded(&schema, &counted(9, &vec![0; 3 << 20])), Err(Skip::TooLong));
    assert!(ProtobufSchema::parse(&"message A {".repeat(100_000), &[]).is_err());
}

#[test]
fn proto2s_defaults_and_groups_and_what_is_sent_twice_are_read_as_specified() {
    let text = "syntax = 'proto2'; message All { enum Kind { TEXT = 0; CALL = 1; }
        optional Kind kind = 1 [default = CALL]; optional int32 length = 2 [default = 60];
        oneof sender { int32 user = 3; int32 robot = 4; }
        optional group Pair = 5 { optional int32 a = 1; optional int32 b = 2; } optional Pair again = 6; }";
    let schema = ProtobufSchema::parse(text, &[]).unwrap();
    let senders = [3 << 3, 7, 4 << 3, 8];
    let groups = [5 << 3 | 3, 1 << 3, 1, 9 << 3 | 3, 2 << 3, 5, 9 << 3 | 4, 5 << 3 | 4];
    let halves = [6 << 3 | 2, 2, 1 << 3, 2, 6 << 3 | 2, 2, 2 << 3, 3];
    let expected = json!({"kind": "CALL", "length": 60, "user": null, "robot": 8,
        "pair": {"a": 1, "b": null}, "again": {"a": 2, "b": 3}});
    assert_eq!(decoded(&schema, &[&senders[..], &groups, &halves].concat()), Ok(expected));
    assert_eq!(decoded(&schema, &groups[..7]), Err(Skip::Malformed));
    assert_eq!(decoded(&schema, &vec![9 << 3 | 3; 1 << 20]), Err(Skip::Malformed));
}

#[test]
fn every_built_in_file_can_be_imported_and_debeziums_decimal_is_a_number() {
    let imports: String = built_in::files().iter().map(|(name, _)| format!("import '{name}';")).collect();
    let text = format!("syntax = 'proto3'; {imports} message All {{ int32 scale = 1; bytes value = 2; }}");
    let schema = ProtobufSchema::parse(&text, &[]).unwrap();
    assert_eq!(decoded(&schema, &[1 << 3, 1, 2 << 3 | 2, 1, 53]), Ok(json!(5.3)));
}

#[test]
fn what_kafka_connect_and_protoc_allow_is_read() {
    let text = "syntax = 'proto3'; import 'confluent/type/decimal.proto'; option (confluent.file_meta).doc = 'x';
        message All { option (confluent.message_meta) = { doc: 'x' };
            string op = 1 [(confluent.field_meta) = { params: [{ key: 'connect.type', value: 'int16' }] }];
            string __op = 2; string user_id = 3 [json_name = 'user']; confluent.type.Decimal amount = 4; }";
    let schema = ProtobufSchema::parse(text, &[]).unwrap();
    let minus_two = [0xfe, 0xff, 0xff, 0xff, 0x0f];
    let bytes = [&[2 << 3 | 2, 1, b'c', 4 << 3 | 2, 9, 1 << 3 | 2, 1, 53, 3 << 3][..], &minus_two].concat();
    assert_eq!(decoded(&schema, &bytes), Ok(json!({"op": "", "__op": "c", "user_id": "", "amount": 5300})));
}

#[test]
fn indexes_count_only_the_messages_that_the_text_has() {
    let entry = "message TagsEntry { option map_entry = true; string key = 1; string value = 2; }";
    for (tags, index) in
        [("map<string, string> tags = 1;".into(), 1), (format!("repeated TagsEntry tags = 1; {entry}"), 2)]
    {
        let text = format!("syntax = 'proto3'; message Log {{ {tags} message Call {{}} message Reply {{}} }}");
        let schema = ProtobufSchema::parse(&text, &[]).unwrap();
        assert_eq!(schema.take_message(&mut &[4, 0, 2 * index][..]).ok(), schema.find_message(Some("Reply")).ok());
    }
}

#[test]
fn proto2s_enums_and_strings_and_repeated_keys_and_times_are_read_as_specified() {
    let text =
        "syntax = 'proto2'; import 'google/protobuf/timestamp.proto'; message All { enum Kind { CALL = 5; TEXT = 0; }
        optional Kind kind = 1; optional string subject = 2; map<int32, int32> table = 3;
        optional google.protobuf.Timestamp time = 4; }";
    let schema = ProtobufSchema::parse(text, &[]).unwrap();
    let entries = [3 << 3 | 2, 4, 1 << 3, 7, 2 << 3, 1, 3 << 3 | 2, 4, 1 << 3, 7, 2 << 3, 2];
    let halves = [4 << 3 | 2, 2, 1 << 3, 60, 4 << 3 | 2, 3, 2 << 3, 0xe8, 0x07];
    let bytes = [&[2 << 3 | 2, 2, b'f', 0xe9][..], &entries, &halves].concat();
    let datum = schema.decode(schema.find_message(None).unwrap(), &bytes).unwrap();
    let expected = r#"{"kind":"CALL","subject":"66e9","table":{"7":2},"time":"1970-01-01T00:01:00.000001Z"}"#;
    assert_eq!(serde_json::to_string(&datum).unwrap(), expected);
}
