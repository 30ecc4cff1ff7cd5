#![no_main]

libfuzzer_sys::fuzz_target!(
    // The reader catches the panics of the Parquet crate, which the fuzzer's own hook would not let it do.
    init: std::panic::set_hook(Box::new(|_| {})),
    |bytes: &[u8]| nearkin::testing::fuzz::input("parquet", bytes)
);
