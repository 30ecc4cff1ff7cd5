#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| nearkin::testing::fuzz::input("safetensors", bytes));
