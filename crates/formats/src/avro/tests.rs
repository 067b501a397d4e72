//! The walk of the bytes against a plain writer, and against hostile messages. The tests in Python use other writers.

use rand::{Rng, RngExt, SeedableRng};
use serde_json::{Value, json};

use super::*;

fn decoded(schema: &Value, bytes: &[u8]) -> Result<Value, Skip> {
    let schema = AvroSchema::parse(&schema.to_string(), &[]).unwrap();
    schema.decode(bytes).map(|datum| serde_json::to_value(datum).unwrap()).map_err(|fault| fault.reason)
}

fn written(number: i64) -> Vec<u8> {
    let mut bytes = Vec::new();
    protox::prost::encoding::encode_varint((number << 1 ^ number >> 63) as u64, &mut bytes);
    bytes
}

fn written_text(text: &str) -> Vec<u8> {
    [&written(text.len() as i64), text.as_bytes()].concat()
}

/// A schema, the bytes of a value of it, and that value as JSON.
fn random_case(random: &mut impl Rng, depth: u32) -> (Value, Vec<u8>, Value) {
    let long = random.random::<i64>() >> random.random_range(0..64);
    let name = format!("n{}", random.random::<u64>());
    match random.random_range(0..if depth == 0 { 6 } else { 10 }) {
        0 => (json!("boolean"), vec![u8::from(long < 0)], json!(long < 0)),
        1 => (json!("long"), written(long), json!(long)),
        2 => (json!("int"), written((long as i32).into()), json!(long as i32)),
        3 => (json!("double"), (long as f64 / 8.0).to_le_bytes().into(), json!(long as f64 / 8.0)),
        4 => (json!("string"), written_text(&format!("é{long}")), json!(format!("é{long}"))),
        5 => (json!({"type": "enum", "name": name, "symbols": ["A", "B"]}), written(1), json!("B")),
        6 => {
            let (schema, bytes, plain) = random_case(random, depth - 1);
            let bytes = [written(3), bytes.repeat(3), written(0)].concat();
            (json!({"type": "array", "items": schema}), bytes, json!(vec![plain; 3]))
        }
        7 => {
            let (schema, bytes, plain) = random_case(random, depth - 1);
            let bytes = [written(1), written_text(&name), bytes, written(0)].concat();
            (json!({"type": "map", "values": schema}), bytes, json!({name: plain}))
        }
        _ => {
            let [(one, first, plain_first), (other, second, plain_second)] =
                [(); 2].map(|()| random_case(random, depth - 1));
            let (second, plain_second) = match long < 0 {
                true => (written(0), Value::Null),
                false => ([written(1), second].concat(), plain_second),
            };
            let fields = json!([{"name": "a", "type": one}, {"name": "b", "type": ["null", other]}]);
            (
                json!({"type": "record", "name": name, "fields": fields}),
                [first, second].concat(),
                json!({"a": plain_first, "b": plain_second}),
            )
        }
    }
}

#[test]
fn what_is_written_is_read_back_and_no_part_of_it_passes() {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
    for _ in 0..300 {
        let (schema, bytes, expected) = random_case(&mut random, 3);
        assert_eq!(decoded(&schema, &bytes), Ok(expected), "{schema}");
        assert_eq!(decoded(&schema, &bytes[..bytes.len() - 1]), Err(Skip::Malformed));
        assert_eq!(decoded(&schema, &[&bytes[..], &[0]].concat()), Err(Skip::Malformed));
    }
}

#[test]
fn logical_types_and_those_of_debezium_are_believed() {
    for (kind, attribute, name, count, expected) in [
        ("long", "logicalType", "timestamp-millis", 1500, "1970-01-01T00:00:01.5Z"),
        ("long", "logicalType", "timestamp-micros", 1500, "1970-01-01T00:00:00.0015Z"),
        ("long", "logicalType", "local-timestamp-nanos", 1500, "1970-01-01T00:00:00.0000015"),
        ("int", "logicalType", "date", 31, "1970-02-01"),
        ("int", "logicalType", "time-millis", 61_000, "00:01:01"),
        ("long", "connect.name", "io.debezium.time.MicroTimestamp", 2_000_000, "1970-01-01T00:00:02"),
        ("int", "connect.name", "io.debezium.time.Date", 1, "1970-01-02"),
        ("int", "connect.name", "org.apache.kafka.connect.data.Time", 61_000, "00:01:01"),
        ("long", "connect.name", "io.debezium.time.MicroTime", 61_000_000, "00:01:01"),
        ("long", "connect.name", "io.debezium.time.NanoTime", 61_000_000_000, "00:01:01"),
    ] {
        let bytes = written(count);
        assert_eq!(decoded(&json!({"type": kind, attribute: name}), &bytes), Ok(json!(expected)));
    }
    let decimal = json!({"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 3});
    assert_eq!(decoded(&decimal, &[4, 0x30, 0x39]), Ok(json!(12.345)));
    assert_eq!(decoded(&decimal, &[2, 0xfb]), Ok(json!(-0.005)));
    let uuid = json!({"type": "fixed", "name": "id", "size": 16, "logicalType": "uuid"});
    assert_eq!(decoded(&uuid, &[0xab; 16]), Ok(json!("abababab-abab-abab-abab-abababababab")));
    // A block may give its size after a negative count.
    assert_eq!(decoded(&json!({"type": "array", "items": "int"}), &[3, 4, 2, 4, 2, 6, 0]), Ok(json!([1, 2, 3])));
}

#[test]
fn decimals_of_any_width_are_their_numbers() {
    let spelled = |bytes: &[u8], scale| serde_json::to_string(&Datum::decimal(bytes, scale)).unwrap();
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
    for _ in 0..1000 {
        let number = random.random::<i128>() >> random.random_range(0..128);
        let widened = [&[if number < 0 { 0xff } else { 0 }; 16][..], &number.to_be_bytes()].concat();
        assert_eq!(spelled(&widened, 0), number.to_string());
    }
    let two_to_the_128 = [&[1][..], &[0; 16]].concat();
    assert_eq!(spelled(&two_to_the_128, 38), "3.40282366920938463463374607431768211456");
    assert_eq!([spelled(&[5], -2), spelled(&[], -2), spelled(&[0x80], 4)], ["500", "0", "-0.0128"]);
    assert!(crate::fields::Value::text(&Datum::decimal(&[1; 200], 0)).is_err());
    let big = json!({"type": "bytes", "logicalType": "big-decimal"});
    assert_eq!(decoded(&big, &[8, 4, 0x30, 0x39, 4]), Ok(json!(123.45)));
}

#[test]
fn a_schema_may_break_the_rules_that_do_not_decide_its_bytes() {
    let fields = json!([{"name": "größe", "doc": null, "type": {"type": "long", "logicalType": null}, "default": "x"}]);
    for mut schema in [
        json!({"type": "record", "name": ""}),
        json!({"type": "record", "name": "Größe", "namespace": "my-server.public", "aliases": ["old-name"]}),
        json!({"type": "error", "name": "r", "doc": null, "namespace": null}),
    ] {
        schema["fields"] = fields.clone();
        assert_eq!(decoded(&schema, &[2]), Ok(json!({"größe": 1})));
    }
    assert_eq!(decoded(&json!({"type": {"type": "int"}, "logicalType": "date"}), &[2]), Ok(json!("1970-01-02")));
    let long = json!({"type": "fixed", "name": "f", "namespace": "n".repeat(2000), "size": 1});
    assert!(AvroSchema::parse(&long.to_string(), &[]).is_err());
    let python = r#"{"type": "record", "name": "r", "fields": [{"name": "x", "type": "double", "default": NaN}]}"#;
    assert!(AvroSchema::parse(python, &[]).is_ok());
    for broken in [r#"{"type": "record", "name": "r"}"#, r#"["null", ["int"]]"#, r#""Person""#, "{}", r#""array""#] {
        assert!(AvroSchema::parse(broken, &[]).is_err(), "{broken}");
    }
}

#[test]
fn a_name_is_looked_up_in_the_namespace_around_it() {
    let choice = |name, symbol| json!({"type": "enum", "name": name, "symbols": [symbol]});
    let record = |name, types: &[Value]| {
        let fields: Vec<_> = types.iter().zip('a'..).map(|(kind, name)| json!({"name": name, "type": kind})).collect();
        json!({"type": "record", "name": name, "fields": fields})
    };
    let inner = record("in.Inner", &[choice("E", "inner"), json!("E"), json!("out.E"), json!("Bare")]);
    let outer = record("out.Outer", &[choice("E", "outer"), inner, json!("E"), json!("other.Later")]);
    let references = [record("other.Later", &[json!("Last")]), choice("other.Last", "last"), choice("Bare", "bare")];
    let references = references.map(|schema| (String::new(), schema.to_string()));
    let schema = AvroSchema::parse(&outer.to_string(), &references).unwrap();
    let inner = json!({"a": "inner", "b": "inner", "c": "outer", "d": "bare"});
    let expected = json!({"a": "outer", "b": inner, "c": "outer", "d": {"a": "last"}});
    assert_eq!(serde_json::to_value(schema.decode(&[0; 7]).unwrap()).unwrap(), expected);
}

#[test]
fn hostile_lengths_and_nesting_are_refused() {
    let huge = written(i64::MAX);
    assert_eq!(decoded(&json!("string"), &huge), Err(Skip::Malformed));
    assert_eq!(decoded(&json!("bytes"), &[1]), Err(Skip::Malformed));
    assert_eq!(decoded(&json!({"type": "array", "items": "null"}), &huge), Err(Skip::TooLong));
    let holding = |inner: Value| json!({"type": "record", "name": "r", "fields": [{"name": "a", "type": inner}]});
    assert_eq!(decoded(&holding(json!(["null", "r"])), &[2; 100_000]), Err(Skip::TooLong));
    assert_eq!(decoded(&holding(json!("r")), &[]), Err(Skip::TooLong));
    let long_symbol =
        json!({"type": "array", "items": {"type": "enum", "name": "e", "symbols": ["x".repeat(1 << 20)]}});
    assert_eq!(decoded(&long_symbol, &[&[0xd0, 0x0f][..], &[0; 1001]].concat()), Err(Skip::TooLong));
}
