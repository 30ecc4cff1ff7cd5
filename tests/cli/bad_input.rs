//! Mistakes: each gets a message that says what, where and what to do, and changes nothing.

use crate::support::*;

#[test]
fn a_bad_row_is_named_and_nothing_is_stored() {
    let shell = Shell::new();
    shell.write("base.npy", npy("<f4", false, "(4, 2)", &floats(&[1.0, 0.0, 1.0, f32::NAN, 0.0, 0.0, 0.0, 1.0])));
    shell.fails("build x.nk base.npy", 1, &["base.npy, row 1", "column 1 is NaN", "--skip-bad"]);
    assert!(!shell.path("x.nk").exists());

    let (summary, messages) = shell.both("build x.nk base.npy --skip-bad");
    assert!(
        summary.contains("skipped 2")
            && messages.contains("row 1")
            && messages.contains("row 2: the vector is all zeros")
    );
    assert_eq!(shell.json("export x.nk")[1]["id"], 3, "ids still match rows");
    assert_eq!(shell.json("query x.nk base.npy --skip-bad")[1]["query"], 3);

    shell.write("more.jsonl", "{\"vector\": [1, 1]}\n{\"vector\": [1, 1, 1]}");
    shell.fails("add x.nk more.jsonl", 1, &["more.jsonl, line 2", "3 dimensions"]);
    shell.fails("query x.nk more.jsonl", 1, &["more.jsonl, line 2", "3 dimensions"]);
    assert_eq!(shell.json("info x.nk")[0]["count"], 2);
}

#[test]
fn json_that_cannot_be_read_exactly_is_refused() {
    let shell = Shell::new();
    let cases = [
        (r#"{"id": -5, "vector": [1]}"#, "the id -5"),
        (r#"{"id": 18446744073709551616, "vector": [1]}"#, "the id 18446744073709551616"),
        (r#"{"id": 1.5, "vector": [1]}"#, "the id 1.5"),
        (r#"{"vector": [1, NaN]}"#, "column 1"),
        (r#"{"vector": [1, 1e39]}"#, "column 1"),
        (r#"{"vector": [1, "2"]}"#, "column 1"),
        (r#"{"a": [1], "b": [2]}"#, "\"a\", \"b\""),
        (r#"{"vector": [1"#, "not valid JSON"),
    ];
    for (line, reason) in cases {
        shell.write("in.jsonl", line);
        shell.fails("build x.nk in.jsonl", 1, &["in.jsonl, line 1", reason]);
    }
    shell.write("in.jsonl", r#"{"id": 9007199254740993, "vector": [1]}"#);
    shell.run("build x.nk in.jsonl");
    assert!(shell.run("query x.nk --id 9007199254740993 --json").contains("\"id\":9007199254740993"));
    shell.fails("get x.nk 007", 1, &["\"007\" is not an id"]);
}

#[test]
fn files_that_are_not_what_they_claim_are_refused() {
    let shell = Shell::new();
    shell.write("cut.npy", npy("<f4", false, "(3, 2)", &floats(&[1.0; 5])));
    shell.write("huge.npy", npy("<f4", false, "(1000000000000, 2)", &[]));
    shell.write("words.npy", npy("<U3", false, "(1, 1)", &[0; 12]));
    shell.write("cut.fvecs", [2, 0, 0, 0, 1, 2]);
    shell.fails("build x.nk cut.npy", 1, &["cut.npy", "cut short"]);
    shell.fails("build x.nk huge.npy", 1, &["1000000000000 rows", "limit"]);
    shell.fails("build x.nk words.npy", 1, &["<U3", "matrix of numbers"]);
    shell.fails("build x.nk cut.fvecs --skip-bad", 1, &["cut.fvecs, row 0", "cut short"]);
    shell.fails("build x.nk absent.npy", 1, &["absent.npy"]);
}

#[test]
fn wrong_usage_has_its_own_status() {
    let shell = Shell::new();
    shell.write("in.jsonl", "[1, 2]");
    shell.run("build x.nk in.jsonl");
    shell.fails("build x.nk in.jsonl", 1, &["already holds an index", "--replace"]);
    shell.fails("info nowhere.nk", 1, &["nowhere.nk is not a Nearkin index"]);
    shell.fails("query x.nk", 2, &[]);
    shell.fails("query x.nk --id 0 --threshold 80", 2, &["between -1 and 1"]);
    shell.fails("build y.nk in.jsonl --metric cosin", 2, &["cosine"]);
    shell.fails("build y.nk in.jsonl --metric euclidean --family hyperplane", 2, &["choose from learned"]);
    shell.fails("build y.nk in.jsonl --memory 1K", 2, &["16M"]);
}
