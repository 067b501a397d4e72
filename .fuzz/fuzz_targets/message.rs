#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| _ = tiestream::app::fuzzing::message(bytes));
