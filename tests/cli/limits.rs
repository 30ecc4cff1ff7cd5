//! Inputs that claim or ask for too much, with so little memory that to believe them would end the process.
#![cfg(target_os = "linux")]

use std::sync::Arc;

use arrow_array::{RecordBatch, StringArray};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;

use crate::support::*;

const MEMORY_KIB: usize = 256 << 10;
const HUGE: u64 = 1 << 60;

fn books() -> Shell {
    let shell = Shell::new();
    let record = |n: usize| format!("{{\"vector\": [{n}, 1], \"book\": {}}}\n", n % 3);
    shell.write("books.jsonl", String::from_iter((0..9).map(record)));
    shell.run("build books.nk books.jsonl --metric euclidean");
    shell
}

fn capped(shell: &Shell, line: &str) -> (Option<i32>, String) {
    shell.script(&format!("ulimit -c 0 && ulimit -d {MEMORY_KIB} && $0 {line} --threads 2 > out.txt"))
}

fn assert_refused(shell: &Shell, line: &str, reason: &str) {
    let (status, message) = capped(shell, line);
    assert!(matches!(status, Some(1 | 2)) && message.contains(reason), "{status:?}: {message:.300}");
}

#[test]
fn long_paths_and_many_fields_are_refused() {
    let shell = books();
    let deep = vec!["a"; 101].join(".");
    let long = "a".repeat(5000);
    for path in [deep, long] {
        assert_refused(&shell, &format!("count books.nk --where '{path} = 1'"), "limit of 100 names or 4096 bytes");
        assert_refused(&shell, &format!("count books.nk --where '{{\"{path}\": 1}}'"), "limit of 100 names");
        assert_refused(&shell, &format!("query books.nk --id 0 --group-by {path}"), "limit of 100 names");
        assert_refused(&shell, &format!("dedup books.jsonl --keep max:{path}"), "limit of 100 names");
        assert_refused(&shell, &format!("dedup books.jsonl --field {path}"), "has no field");
    }
    let many = Vec::from_iter((0..4097).map(|n| format!("\"f{n}\":1"))).join(",");
    assert_refused(&shell, &format!("count books.nk --where '{{{many}}}'"), "limit of 4096");
    let nested = format!("{}1{}", r#"{"a":"#.repeat(5000), "}".repeat(5000));
    assert_refused(&shell, &format!("update books.nk 0 --set '{nested}'"), "limit of 100");
}

#[test]
fn numbers_beyond_the_index_cost_no_more_than_all_of_it() {
    let shell = books();
    let cases = [
        (format!("-k {HUGE} --group-by book --per-group {HUGE}"), 9),
        (format!("-k {HUGE} --mmr 0.5 --pool {HUGE}"), 9),
        (format!("--offset {}", u64::MAX), 0),
        (format!("--offset {HUGE} --group-by book"), 0),
        (format!("--offset {HUGE} --mmr 0.5"), 0),
    ];
    for (options, hits) in cases {
        assert_eq!(capped(&shell, &format!("query books.nk --id 0 {options} --json")), (Some(0), String::new()));
        assert_eq!(shell.read("out.txt").matches("distance").count(), hits, "{options}");
    }
    assert_eq!(capped(&shell, &format!("export books.nk --offset 7 --limit {HUGE}")).0, Some(0));
    assert_eq!(shell.read("out.txt").lines().count(), 2);
}

#[test]
fn headers_that_claim_too_much_are_refused() {
    let shell = Shell::new();
    let tensors = |header: &str| [&(header.len() as u64).to_le_bytes(), header.as_bytes()].concat();
    let bytes = 4u64 << 40;
    let vast = format!(r#"{{"vector":{{"dtype":"F32","shape":[1048576,1048576],"data_offsets":[0,{bytes}]}}}}"#);
    let claim = i32::MAX.to_le_bytes();
    let files: [(&str, Vec<u8>); 7] = [
        ("vast.safetensors", tensors(&vast)),
        ("header.safetensors", [&HUGE.to_le_bytes()[..], b"{\""].concat()),
        ("words.bin --format word2vec-binary", format!("{HUGE} 4\nword 0123456789abcdef").into()),
        ("wide.bin --format word2vec-binary", format!("1 {HUGE}\nword 0123").into()),
        ("footer.arrow", [&b"ARROW1\0\0"[..], &claim, b"ARROW1"].concat()),
        ("message.arrow", [&[0xFF; 4][..], &claim, &[0; 8]].concat()),
        ("footer.parquet", [&b"PAR1"[..], &claim, b"PAR1"].concat()),
    ];
    for (arguments, contents) in files {
        let name = arguments.split(' ').next().unwrap();
        shell.write(name, contents);
        assert_refused(&shell, &format!("build x.nk {arguments}"), name);
    }
}

#[test]
fn an_arrow_footer_that_claims_too_large_a_batch_is_refused() {
    let shell = Shell::new();
    let mut writer = arrow_ipc::writer::FileWriter::try_new(Vec::new(), &texts().schema()).unwrap();
    writer.write(&texts()).unwrap();
    let mut file = writer.into_inner().unwrap();

    // The footer is followed by its length and a magic number, and a block has the batch's length in its last 8 bytes.
    let end = file.len() - 10;
    let start = end - u32::from_le_bytes(file[end..][..4].try_into().unwrap()) as usize;
    let block = arrow_ipc::root_as_footer(&file[start..end]).unwrap().recordBatches().unwrap().get(0).0;
    let at = file.windows(block.len()).rposition(|window| window == block).unwrap();
    file[at + 16..][..8].copy_from_slice(&(16u64 << 30).to_le_bytes());
    shell.write("vast.arrow", file);
    assert_refused(&shell, "build x.nk vast.arrow", "larger than the file");
}

fn texts() -> RecordBatch {
    let texts = StringArray::from_iter_values((0..50).map(|n| format!("text {n}")));
    RecordBatch::try_from_iter([("text", Arc::new(texts) as _)]).unwrap()
}

/// A Parquet file of one compressed column of texts, whose first page is a dictionary.
fn parquet_file() -> Vec<u8> {
    let batch = texts();
    let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties)).unwrap();
    writer.write(&batch).unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn parquet_pages_that_claim_too_much_are_refused() {
    let shell = Shell::new();
    let most: &[u8] = b"\xFE\xFF\xFF\xFF\x0F";
    // A dictionary page's type, its two sizes and its number of values, as Thrift writes them.
    let header = |size, values| [&b"\x15\x04\x15"[..], size, b"\x15\x10\x4C\x15", values, b"\x15\0\0\0"].concat();
    for (header, reason) in [
        (header(most, b"\x02"), "of memory, which cannot be had"),
        (header(most, most), "of memory, which cannot be had"),
        (header(b"\x10", most), "claims 2147483647 values in 8 bytes"),
        // So much memory could be had, but is not taken.
        (header(b"\x10", b"\x80\x80\x80\x01"), "claims 1048576 values in 8 bytes"),
    ] {
        let mut file = parquet_file();
        file[4..][..header.len()].copy_from_slice(&header);
        shell.write("vast.parquet", file);
        assert_refused(&shell, "build x.nk vast.parquet", reason);
    }
}

#[test]
fn a_parquet_file_with_fewer_rows_than_it_claims_is_refused() {
    let shell = Shell::new();
    let mut file = parquet_file();
    // The last field of 64 bits that is 50 is the row group's number of rows.
    let at = file.windows(2).rposition(|field| field == [0x16, 2 * 50]).unwrap();
    file[at + 1] = 2 * 60;
    shell.write("short.parquet", file);
    assert_refused(&shell, "dedup short.parquet -o kept.parquet", "it has 50 rows, but claims 60");
}

#[test]
fn sample_queries_of_more_bytes_than_the_memory_are_sampled() {
    let shell = Shell::new();
    // Each of these bytes becomes a float, so that the queries together are twice the cap.
    let matrix = |rows: u32| {
        let mut random = fastrand::Rng::with_seed(1);
        let shape = [rows, 1024].map(u32::to_le_bytes).concat();
        Vec::from_iter(shape.into_iter().chain((0..rows * 1024).map(|_| random.u8(..))))
    };
    shell.write("rows.i8bin", matrix(20));
    shell.write("queries.i8bin", matrix(MEMORY_KIB as u32 / 2));
    shell.run("build x.nk rows.i8bin --metric euclidean");
    assert_eq!(capped(&shell, "tune x.nk queries.i8bin --memory 16M"), (Some(0), String::new()));
    let kept = shell.json("info x.nk")[0]["tuned_queries"].as_u64().unwrap();
    assert!((1000..=1024).contains(&kept), "{kept}");
}
