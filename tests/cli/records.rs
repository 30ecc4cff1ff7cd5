//! Counting, listing, updating and deleting by filter, and writers that wait.

use std::io::{BufRead, BufReader};
use std::process::Command;

use serde_json::json;

use crate::support::Shell;

fn shop() -> Shell {
    let shell = Shell::new();
    let line = |at: u32| format!("{}\n", json!({"vector": [at, 0], "shelf": at / 4, "price": 10 * at}));
    shell.write("in.jsonl", String::from_iter((0..12).map(line)));
    shell.run("build x.nk in.jsonl --metric euclidean");
    shell
}

#[test]
fn records_are_counted_listed_updated_and_deleted_by_filter() {
    let shell = shop();
    assert_eq!(shell.run("count x.nk"), "12\n");
    assert_eq!(shell.json(r#"count x.nk --where '{"price": {"$gte": 90}}'"#), [json!({"count": 3})]);

    assert_eq!(
        shell.json(r#"update x.nk --where 'shelf = 1' --set '{"sale": true, "price": null}'"#),
        [json!({"updated": 4})]
    );
    assert_eq!(shell.json(r#"update x.nk 0 77 --set '{"sale": true}'"#), [json!({"updated": 1, "absent": [77]})]);
    let page = shell.json("export x.nk --where 'sale = true' --offset 1 --limit 1");
    assert_eq!(page, [json!({"id": 4, "vector": [4.0, 0.0], "payload": {"shelf": 1, "sale": true}})]);

    assert_eq!(shell.json("delete x.nk --where 'sale = true'"), [json!({"deleted": 5, "absent": [], "count": 7})]);
    let hits = shell.json("query x.nk --vector 0,0 --group-by shelf --per-group 2").remove(0);
    assert!(hits["hits"].as_array().unwrap().iter().map(|hit| &hit["id"]).eq(&[1, 2, 8, 9]));
}

#[test]
fn a_change_that_is_unclear_is_refused() {
    let shell = shop();
    shell.fails("delete x.nk", 2, &["<ID>"]);
    shell.fails("delete x.nk 1 --where 'shelf = 1'", 2, &["cannot be used with"]);
    shell.fails("delete x.nk --where 'shlef != 1'", 2, &["shlef"]);
    shell.fails("update x.nk 1 --set '[1]'", 2, &["JSON object"]);
    shell.fails(r#"count x.nk --where '{"shelf": {"$gtt": 1}}'"#, 2, &["character 12", "$gtt"]);
    shell.fails("compact x.nk --wait soon", 2, &["seconds"]);
    assert_eq!(shell.run("count x.nk"), "12\n");
}

#[test]
fn writers_queue_and_ctrl_c_ends_a_wait() {
    let shell = shop();
    let writers: Vec<_> = (0..30).map(|_| shell.command("add x.nk in.jsonl --wait 600").spawn().unwrap()).collect();
    assert!(writers.into_iter().all(|writer| writer.wait_with_output().unwrap().status.success()));
    assert_eq!(shell.run("count x.nk"), format!("{}\n", 31 * 12));

    let _holder = nearkin::Writer::open(shell.path("x.nk")).unwrap();
    shell.fails("compact x.nk", 1, &["in use", "--wait"]);
    let mut waiting = shell.command("compact x.nk --wait inf -v").spawn().unwrap();
    let mut log = BufReader::new(waiting.stderr.take().unwrap()).lines();
    assert!(log.any(|line| line.unwrap().contains("waiting for another writer")));
    assert!(Command::new("kill").args(["-INT", &waiting.id().to_string()]).status().unwrap().success());
    assert!(!waiting.wait().unwrap().success());
}
