//! The walk of the bytes against the library's own writer, and against hostile messages.

use apache_avro::Schema;
use apache_avro::types::Value as Avro;
use apache_avro::writer::datum::GenericDatumWriter;
use rand::{Rng, RngExt, SeedableRng};
use serde_json::{Value, json};

use super::*;

fn decoded(schema: &Value, bytes: &[u8]) -> Result<Value, Skip> {
    let schema = AvroSchema::parse(&schema.to_string(), &[]).unwrap();
    schema.decode(bytes).map(|datum| serde_json::to_value(datum).unwrap()).map_err(|fault| fault.reason)
}

fn written(schema: &Value, value: Avro) -> Vec<u8> {
    let schema = Schema::parse_str(&schema.to_string()).unwrap();
    GenericDatumWriter::builder(&schema).build().unwrap().write_value_to_vec(value).unwrap()
}

/// A schema, a value of it, and that value as JSON.
fn random_case(random: &mut impl Rng, depth: u32) -> (Value, Avro, Value) {
    let long = random.random::<i64>() >> random.random_range(0..64);
    let name = format!("n{}", random.random::<u64>());
    match random.random_range(0..if depth == 0 { 6 } else { 10 }) {
        0 => (json!("boolean"), Avro::Boolean(long < 0), json!(long < 0)),
        1 => (json!("long"), Avro::Long(long), json!(long)),
        2 => (json!("int"), Avro::Int(long as i32), json!(long as i32)),
        3 => (json!("double"), Avro::Double(long as f64 / 8.0), json!(long as f64 / 8.0)),
        4 => (json!("string"), Avro::String(format!("é{long}")), json!(format!("é{long}"))),
        5 => (json!({"type": "enum", "name": name, "symbols": ["A", "B"]}), Avro::Enum(1, "B".into()), json!("B")),
        6 => {
            let (schema, value, plain) = random_case(random, depth - 1);
            (json!({"type": "array", "items": schema}), Avro::Array(vec![value; 3]), json!(vec![plain; 3]))
        }
        7 => {
            let (schema, value, plain) = random_case(random, depth - 1);
            (json!({"type": "map", "values": schema}), Avro::Map([(name.clone(), value)].into()), json!({name: plain}))
        }
        _ => {
            let [(one, first, plain_first), (other, second, plain_second)] =
                [(); 2].map(|()| random_case(random, depth - 1));
            let (second, plain_second) = match long < 0 {
                true => (Avro::Union(0, Avro::Null.into()), Value::Null),
                false => (Avro::Union(1, second.into()), plain_second),
            };
            let fields = json!([{"name": "a", "type": one}, {"name": "b", "type": ["null", other]}]);
            let record = Avro::Record(vec![("a".into(), first), ("b".into(), second)]);
            (
                json!({"type": "record", "name": name, "fields": fields}),
                record,
                json!({"a": plain_first, "b": plain_second}),
            )
        }
    }
}

#[test]
fn what_the_library_writes_is_read_back_and_no_part_of_it_passes() {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
    for _ in 0..300 {
        let (schema, value, expected) = random_case(&mut random, 3);
        let bytes = written(&schema, value);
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
        ("int", "logicalType", "date", 31, "1970-02-01T00:00:00"),
        ("int", "logicalType", "time-millis", 61_000, "00:01:01"),
        ("long", "connect.name", "io.debezium.time.MicroTimestamp", 2_000_000, "1970-01-01T00:00:02"),
        ("int", "connect.name", "io.debezium.time.Date", 1, "1970-01-02T00:00:00"),
    ] {
        let bytes = written(&json!("long"), Avro::Long(count));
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
fn hostile_lengths_and_nesting_are_refused() {
    let huge = written(&json!("long"), Avro::Long(i64::MAX));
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
