#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| tiestream::app::fuzzing::text(bytes));
