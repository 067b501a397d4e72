#![no_main]

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    tiestream::app::fuzzing::history(body);
});
