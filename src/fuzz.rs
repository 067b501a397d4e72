//! The fuzz targets, as one program for libFuzzer. `.ci/fuzz` builds and runs it, and names the target in `FUZZED`.

#![no_main]

use std::sync::LazyLock;

use tiestream::app::fuzzing;

static TARGET: LazyLock<fn(&[u8])> = LazyLock::new(|| match std::env::var("FUZZED").as_deref() {
    Ok("avro") => |bytes| _ = fuzzing::avro(bytes),
    Ok("checkpoint") => |bytes| _ = fuzzing::checkpoint(bytes),
    Ok("history") => fuzzing::history,
    Ok("mail") => |bytes| _ = fuzzing::mail(bytes),
    Ok("message") => |bytes| _ = fuzzing::message(bytes),
    Ok("text") => fuzzing::text,
    _ => panic!("set FUZZED to the name of a folder in src/app/fuzzing"),
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| TARGET(bytes));
