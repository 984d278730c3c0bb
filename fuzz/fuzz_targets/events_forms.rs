#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| logstor_events::fuzzing::forms(bytes));
