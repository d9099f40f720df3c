#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| chh_fuzz::checks::lines::check(data));
