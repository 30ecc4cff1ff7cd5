//! What new users get wrong. Each message must lead to the fix.

use serde_json::json;

use crate::support::*;

fn with_index() -> Shell {
    let shell = Shell::new();
    shell.write("rows.txt", "1 0\n0 1\n-3 4\n");
    shell.write("words.txt", "amazon\n");
    assert!(shell.run("build x.nk rows.txt").contains("holds 3, under cosine"));
    shell
}

#[test]
fn wrong_paths_are_told_apart() {
    let shell = with_index();
    shell.fails("query rows.txt x.nk", 1, &["the index comes before"]);
    shell.fails("build rows.txt y.nk", 1, &["is a file", "before any input"]);
    shell.fails("build no/such/y.nk rows.txt", 1, &["the folder to hold it does not exist"]);
    shell.fails("build x.nk rows.txt", 1, &["--replace"]);
    shell.fails("dedup x.nk", 1, &["it is an index"]);
    shell.fails("dedup words.txt -o -", 2, &["name a file"]);
    shell.fails("query x.nk --id 0 --allow-file .", 2, &["is a folder"]);
    shell.fails("build y.nk words.txt --stop-words french", 2, &["--stop-words english"]);
}

#[test]
fn an_empty_input_is_named_and_replaces_nothing() {
    let shell = with_index();
    shell.write("empty.jsonl", "");
    assert!(shell.both("query x.nk empty.jsonl").1.contains("empty.jsonl holds no records"));
    shell.run("build new.nk empty.jsonl --replace");
    shell.fails("build x.nk empty.jsonl --replace", 1, &["nothing was replaced"]);
    shell.fails("merge x.nk new.nk --replace", 1, &["nothing was replaced"]);
    assert_eq!(shell.json("info x.nk")[0]["count"], 3);
}

#[test]
fn a_vector_can_be_typed_or_piped() {
    let shell = with_index();
    let expected = json!({"query": 0, "hits": [{"id": 2, "distance": 0.0}]});
    for typed in ["-3,4", "'[-3, 4]'"] {
        assert_eq!(shell.json(&format!("query x.nk --vector {typed} --k 1")), std::slice::from_ref(&expected));
    }
    for piped in ["-3 4\n", "-3,4\n"] {
        let output = shell.pipe(piped.as_bytes(), "query x.nk - -k 1 --json");
        assert_eq!(serde_json::from_slice::<serde_json::Value>(&output.stdout).unwrap(), expected);
    }
    shell.fails("query x.nk 1,2", 1, &["--vector"]);
    shell.fails("query x.nk --vector 1,2,3", 1, &["3 dimensions", "have 2"]);
    shell.fails("query x.nk --vector 1,nan", 1, &["--missing"]);
    shell.fails("query x.nk words.txt", 1, &["this is a text"]);
}

#[test]
fn piped_digits_that_might_be_anything_are_not_guessed_at() {
    for piped in ["0110\n1001\n", "1,5 2,5\n3,5 4,5\n", "1 2\n3 4 5\n"] {
        let output = Shell::new().pipe(piped.as_bytes(), "build x.nk -");
        assert!(String::from_utf8(output.stderr).unwrap().contains("give --format"), "{piped}");
    }
}

#[test]
fn one_bad_line_among_vectors_is_the_only_one_blamed() {
    let shell = with_index();
    for bad in ["these few words are not a vector at all", "1 2 3", "4"] {
        shell.write("more.txt", format!("{bad}\n5 6\n7 8\n"));
        shell.fails("add x.nk more.txt", 1, &["line 1"]);
        let added = &shell.json("add x.nk more.txt --skip-bad")[0];
        assert_eq!((&added["added"], &added["skipped"]), (&json!(2), &json!(1)), "{bad}");
    }
    shell.fails("query x.nk words.txt --skip-bad", 1, &["all its records (1) were bad"]);
}

#[test]
fn a_wrong_word_gets_the_right_suggestion() {
    let shell = with_index();
    shell.fails("search x.nk", 2, &["'query'"]);
    shell.fails("query x.nk --id 0 --filter a=1", 2, &["'--where'"]);
    shell.fails("build y.nk rows.txt --id name", 2, &["'--id-field'"]);
    shell.fails("query x.nk --id 0 --format json", 2, &["--json"]);
    shell.fails("build y.nk rows.txt --recall 95", 2, &["as in 0.95"]);
    shell.fails("query x.nk --id 0 --top 3", 2, &["'-k'"]);
    assert!(!String::from_utf8(shell.pipe(b"", "info x.nk --filter a=1").stderr).unwrap().contains("--where"));
}

#[test]
fn lists_of_ids_are_read_as_any_text_is() {
    let shell = with_index();
    shell.write("ids.txt", Vec::from_iter("\u{FEFF}2\r1\r".encode_utf16().flat_map(u16::to_le_bytes)));
    let hits = &shell.json("query x.nk --id 0 --allow-file ids.txt")[0]["hits"];
    assert_eq!((&hits[0]["id"], &hits[1]["id"], hits.get(2)), (&json!(1), &json!(2), None));
}

#[test]
fn flags_that_contradict_each_other_are_refused() {
    let shell = with_index();
    for flags in ["--exact --recall 0.9", "--radius 1 --threshold 0.5", "--allow 1 --allow-file rows.txt"] {
        shell.fails(&format!("query x.nk --id 0 {flags}"), 2, &["cannot be used with"]);
    }
    shell.fails("query x.nk rows.txt --flat --related 1", 2, &["cannot be used with"]);
}
