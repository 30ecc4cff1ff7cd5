//! `tune`, and `build --queries`.

use serde_json::json;

use crate::support::{Shell, floats, npy};

/// JSON Lines with two fields that could be the item.
fn two_fields(count: usize) -> String {
    (0..count).map(|row| format!("{}\n", json!({"a": [row, 1], "b": [1, row, 2]}))).collect()
}

fn shell() -> Shell {
    let shell = Shell::new();
    shell.write("base.jsonl", two_fields(120));
    shell.write("few.jsonl", two_fields(5));
    let values: Vec<f32> = (1..=300u16).map(f32::from).collect();
    shell.write("queries.npy", npy("<f4", false, "(150, 2)", &floats(&values)));
    shell
}

#[test]
fn an_index_is_tuned_and_cleared() {
    let shell = shell();
    shell.run("build index base.jsonl --field a");
    assert!(!shell.run("info index").contains("tuned queries"));
    assert_eq!(shell.json("tune index queries.npy"), [json!({"tuned_queries": 150, "skipped": 0, "count": 120})]);
    assert!(shell.run("info index").contains("tuned queries"));

    shell.fails("tune index few.jsonl --field a", 1, &["at least 100"]);
    shell.fails("tune index base.jsonl --field b", 1, &["base.jsonl, line 1"]);
    shell.fails("tune index", 2, &["QUERIES"]);
    shell.fails("tune index queries.npy --clear", 2, &["--clear"]);
    assert_eq!(shell.json("info index")[0]["tuned_queries"], 150);

    shell.run("tune index --clear");
    assert_eq!(shell.json("info index")[0]["tuned_queries"], 0);
}

#[test]
fn a_build_reads_its_queries_apart_from_its_inputs() {
    let shell = shell();
    let built = shell.json("build index base.jsonl --field a --format jsonl --queries queries.npy");
    assert_eq!(built[0]["tuned_queries"], 150);
    shell.run("build same base.jsonl --field a --queries base.jsonl --queries-field a");
    assert_eq!(shell.json("info same")[0]["tuned_queries"], 120);

    shell.fails("build other base.jsonl --field a --queries base.jsonl", 1, &["--queries-field"]);
    shell.fails("build other base.jsonl --field b --queries queries.npy", 1, &["unlike the sample queries"]);
    shell.fails("build other base.jsonl --field a --queries queries.npy --family sign", 2, &["nothing to tune"]);
    assert!(!shell.path("other").exists());
}
