//! Texts from files and folders, `pairs` and `dedup`.

use serde_json::json;

use crate::support::*;

const LONG: &str =
    "it was the best of times it was the worst of times it was the age of wisdom it was the age of folly";

#[test]
fn a_typo_finds_its_word() {
    let shell = Shell::new();
    shell.write("words.txt", "amazing\r\n\r\nAmazon\r\namnion\r\n");
    shell.run("build words.nk words.txt --metric edit");
    assert_eq!(shell.json("query words.nk --text amaozn -k 1")[0]["hits"], json!([{"id": 1, "distance": 1.0}]));
    assert!(shell.run("query words.nk --text amaozn -k 1").contains("Amazon"));
}

#[test]
fn a_txt_file_holds_texts_unless_all_its_lines_are_rows_of_numbers() {
    let shell = Shell::new();
    let cases = [
        ("1 2\n3 4.5\n", json!({"id": 1, "vector": [3.0, 4.5]})),
        ("the 1 2\n7 3 4\n", json!({"id": "7", "vector": [3.0, 4.0]})),
        ("2 2\n5 1 2\nnan 3 4 \n", json!({"id": "nan", "vector": [3.0, 4.0]})),
        ("1 2\n3 4 and more\n", json!({"id": 1, "text": "3 4 and more"})),
        ("one\ntwo", json!({"id": 1, "text": "two"})),
    ];
    for (contents, second) in cases {
        shell.write("in.txt", contents);
        shell.run("build x.nk in.txt --replace");
        assert_eq!(shell.json("export x.nk")[1], second);
    }
}

#[test]
fn half_a_surrogate_pair_is_replaced_with_one_warning() {
    let shell = Shell::new();
    shell.write("in.jsonl", "{\"text\": \"a\\ud83d b\"}\n{\"text\": \"\\ude00 \\ud83d\\ude00 \\\\ud83d\"}");
    assert_eq!(shell.both("build x.nk in.jsonl").1.matches("U+FFFD").count(), 1);
    assert_eq!(
        shell.json("export x.nk"),
        [json!({"id": 0, "text": "a\u{fffd} b"}), json!({"id": 1, "text": "\u{fffd} 😀 \\ud83d"})]
    );
}

#[test]
fn the_files_of_a_folder_are_paired_and_thinned() {
    let shell = Shell::new();
    std::fs::create_dir_all(shell.path("docs/old")).unwrap();
    for (name, text) in [("a.md", LONG), ("b.md", "other"), (".hidden", LONG), ("old/a.md", &format!("{LONG} again"))] {
        shell.write(&format!("docs/{name}"), text);
    }
    shell.run("build docs.nk docs");
    assert_eq!(
        shell.json("pairs docs.nk --threshold 0.8"),
        [json!({"a": "a.md", "b": "old/a.md", "distance": 1.0 / 19.0})]
    );
    assert!(shell.json("pairs docs.nk --threshold 1").is_empty());
    shell.run("dedup docs -o kept");
    assert!(shell.read("kept/a.md") == LONG && shell.read("kept/b.md") == "other" && !shell.path("kept/old").exists());
}

#[test]
fn dedup_writes_the_kept_records_unchanged() {
    let shell = Shell::new();
    let lines = [
        format!("{{ \"text\":\"{LONG}\",  \"id\": 7, \"n\": 1.50 }}\r\n"),
        "{broken\n".into(),
        format!("{{\"id\": 8, \"text\": \"{LONG}\"}}\n"),
        "{\"id\": 9, \"text\": \"é\"}".into(),
    ];
    let output = shell.pipe(lines.concat().as_bytes(), "dedup - -o kept.jsonl --json --skip-bad");
    assert_eq!(String::from_utf8(output.stdout).unwrap(), "{\"id\":8,\"duplicate_of\":7,\"distance\":0.0}\n");
    assert!(String::from_utf8(output.stderr).unwrap().contains("kept 3 of 4 records, dropped 1"));
    assert_eq!(shell.read("kept.jsonl"), format!("{}{}{}\n", lines[0], lines[1], lines[3]));

    shell.run("build old.nk kept.jsonl --skip-bad");
    shell.write("new.txt", format!("fresh\n{LONG}\n"));
    assert_eq!(
        shell.json("dedup new.txt --against old.nk -o new.txt"),
        [json!({"id": 1, "duplicate_of": 7, "distance": 0.0, "against": true})]
    );
    assert_eq!(shell.read("new.txt"), "fresh\n");

    shell.write("rows.npy", npy("<f4", true, "(3, 2)", &floats(&[1.0, 1.1, 5.0, 0.0, 0.0, 5.0])));
    shell.fails("dedup rows.npy --metric euclidean", 2, &["give a radius"]);
    shell.fails("dedup rows.npy new.txt -o both", 2, &["differs in format"]);
    shell.run("dedup rows.npy --metric euclidean --radius 0.5 -o kept.npy");
    assert_eq!(
        std::fs::read(shell.path("kept.npy")).unwrap(),
        npy("<f4", false, "(2, 2)", &floats(&[1.0, 0.0, 5.0, 5.0]))
    );
}

#[test]
fn a_lone_word_with_a_number_is_read_as_more_would_be() {
    let shell = Shell::new();
    shell.write("words.txt", "tea 4000\nthe 900000\n");
    shell.write("one.txt", "yak 5\n");
    shell.run("build words.nk words.txt --metric edit");
    let (_, said) = shell.both("add words.nk one.txt");
    assert!(said.contains("taking a word and its count"), "{said}");
    assert_eq!(shell.json("get words.nk 2")[0]["text"], "yak");
}

#[test]
fn the_ids_of_a_cluster_can_be_told_apart() {
    let shell = Shell::new();
    shell.write("in.jsonl", ["a", "b c"].map(|id| json!({"id": id, "text": LONG}).to_string()).join("\n"));
    shell.run("build x.nk in.jsonl");
    assert!(shell.run("pairs x.nk --clusters").trim_end().ends_with(r#" a "b c""#));
}
