//! The life of an index of vectors.

use serde_json::json;

use crate::support::*;

const DOCS: &str = r#"{"id": "a", "embedding": [1, 0], "year": 2020}
{"id": "007", "embedding": [0.6, 0.8], "tags": ["x"], "note": "\u001b[31m"}

{"id": "c", "embedding": [0, 1]}
"#;

#[test]
fn build_query_change_and_export() {
    let shell = Shell::new();
    shell.write("docs.jsonl", DOCS);
    assert!(shell.both("build docs.nk docs.jsonl").1.contains("a vector from \"embedding\""));
    let hit = json!({"id": "a", "distance": 0.0, "payload": {"year": 2020}});
    assert_eq!(shell.json("query docs.nk docs.jsonl -k 1")[0], json!({"query": "a", "hits": [hit]}));
    assert_eq!(shell.json("query docs.nk --id c --threshold 0.75")[0]["hits"][1]["id"], "007");
    assert!(!shell.run("query docs.nk --id 007").contains('\x1b'));

    shell.write("more.jsonl", r#"{"id": "a", "vector": [-1, 0.5]}"#);
    assert_eq!(shell.json("add docs.nk more.jsonl")[0], json!({"added": 1, "replaced": 1, "skipped": 0, "count": 3}));
    assert_eq!(shell.json("delete docs.nk c 7")[0], json!({"deleted": 1, "absent": ["7"], "count": 2}));
    assert_eq!(shell.json("get docs.nk a"), [json!({"id": "a", "vector": [-1.0, 0.5]})]);
    shell.fails("get docs.nk c", 1, &["no record with the id \"c\""]);

    let exported = shell.run("export docs.nk");
    shell.run("compact docs.nk");
    assert_eq!(shell.json("verify docs.nk")[0]["ok"], true);
    assert!(shell.pipe(exported.as_bytes(), "build copy.nk -").status.success());
    assert_eq!([shell.run("export docs.nk"), shell.run("export copy.nk")], [exported.clone(), exported]);

    let info = &shell.json("info copy.nk")[0];
    let facts = ["count", "metric", "family", "dimension", "format_version"].map(|key| &info[key]);
    assert_eq!(json!(facts), json!([2, "cosine", "learned", 2, 3]));
}

#[test]
fn every_layout_of_a_matrix_gives_the_same_records() {
    let shell = Shell::new();
    let values = [1.0f32, 2.0, 3.0, 4.0, 5.0, 6.0];
    shell.write("plain.npy", npy("<f4", false, "(2, 3)", &floats(&values)));
    shell.write("fortran.npy", npy("<f4", true, "(2, 3)", &floats(&[1.0, 4.0, 2.0, 5.0, 3.0, 6.0])));
    shell.write("big.npy", npy(">f8", false, "(2, 3)", &values.map(|value| f64::from(value).to_be_bytes()).concat()));
    shell.write("small.npy", npy("|i1", false, "(2, 3, 1)", &[1, 2, 3, 4, 5, 6]));
    shell.write(
        "rows.fvecs",
        values.chunks(3).flat_map(|row| [vec![3, 0, 0, 0], floats(row)].concat()).collect::<Vec<_>>(),
    );
    shell.write("bare.jsonl", "\u{feff}[1, 2, 3]\r\n[4, 5.0, 6e0]");
    for name in ["plain.npy", "fortran.npy", "big.npy", "small.npy", "rows.fvecs", "bare.jsonl"] {
        shell.run(&format!("build x.nk {name} --replace --first-id 5"));
        let expected = [json!({"id": 5, "vector": [1.0, 2.0, 3.0]}), json!({"id": 6, "vector": [4.0, 5.0, 6.0]})];
        assert_eq!(shell.json("export x.nk"), expected, "{name}");
    }
}

#[test]
fn every_kernel_builds_the_same_index_and_gives_the_same_answers() {
    let shell = Shell::new();
    let mut random = fastrand::Rng::with_seed(1);
    let values: Vec<f32> = (0..9000 * 200).map(|_| random.f32()).collect();
    shell.write("base.npy", npy("<f4", false, "(9000, 200)", &floats(&values)));
    shell.write("queries.npy", npy("<f4", false, "(20, 200)", &floats(&values[100..4100])));
    let under = |kernel: &str, line: &str| shell.command(line).env("NEARKIN_KERNEL", kernel).output().unwrap();
    let mut answers = Vec::new();
    for kernel in ["portable", "avx2", "avx512"] {
        if under(kernel, "build x.nk base.npy --replace").status.success() {
            answers.push(under(kernel, "query x.nk queries.npy --recall 0.5 --work --json").stdout);
        }
    }
    assert!(!answers[0].is_empty() && answers.iter().all(|answer| *answer == answers[0]));
    assert_eq!(under("sse9", "info x.nk").status.code(), Some(2));

    let evaluation = &shell.json("eval x.nk --recall 0.9 --plot curve.svg")[0];
    assert!(evaluation["measurements"][0]["recall"].as_f64().unwrap() >= 0.89);
    assert!(shell.read("curve.svg").contains("measured recall"));

    let mut export = shell.command("export x.nk").spawn().unwrap();
    drop(export.stdout.take());
    let closed = export.wait_with_output().unwrap();
    assert!(closed.status.success() && closed.stderr.is_empty(), "a closed pipe ends quietly");
}

#[test]
fn shards_merge_once_their_row_numbers_are_apart() {
    let shell = Shell::new();
    shell.write("rows.txt", "1 0\n0 1\n");
    for line in ["a.nk rows.txt", "b.nk rows.txt", "c.nk rows.txt --first-id 2"] {
        shell.run(&format!("build {line}"));
    }
    shell.fails("merge all.nk a.nk b.nk", 1, &["b.nk", "--first-id"]);
    assert!(!shell.path("all.nk").exists());
    assert_eq!(shell.json("merge all.nk a.nk c.nk")[0]["count"], 4);
    assert_eq!(shell.json("merge all.nk c.nk --replace")[0]["count"], 2);
    assert_eq!(shell.json("merge all.nk a.nk")[0]["count"], 4);
}
