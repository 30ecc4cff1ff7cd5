//! The library's log, as `-v` and `RUST_LOG` show it.

use crate::support::Shell;

/// The standard error of a command that opens an index and writes to it. Its output must stay the one line of JSON.
fn log(flags: &str, rust_log: Option<&str>) -> String {
    let shell = Shell::new();
    shell.write("in.jsonl", "[3, 4]\n[5, 6]");
    shell.run("build x.nk in.jsonl");
    shell.run("delete x.nk 0");

    let mut compact = shell.command(&format!("compact x.nk --json {flags}"));
    if let Some(directives) = rust_log {
        compact.env("RUST_LOG", directives);
    }
    let output = compact.output().unwrap();
    assert!(output.status.success());
    assert_eq!(serde_json::from_slice::<serde_json::Value>(&output.stdout).unwrap()["count"], 1);
    String::from_utf8(output.stderr).unwrap()
}

/// Whether there are lines at INFO, and at DEBUG.
fn levels(log: &str) -> [bool; 2] {
    [" INFO  nearkin", " DEBUG nearkin"].map(|level| log.contains(level))
}

#[test]
fn nothing_is_logged_unless_it_is_asked_for() {
    assert_eq!(log("", None), "");
    assert_eq!(log("", Some("")), "");
    assert_eq!(log("", Some("another_crate=debug")), "");
}

#[test]
fn the_flag_and_the_variable_each_set_the_level() {
    assert_eq!(levels(&log("-v", None)), [true, false]);
    assert_eq!(levels(&log("-vv", None)), [true, true]);
    assert_eq!(levels(&log("", Some("info"))), [true, false]);
    assert_eq!(levels(&log("", Some("nearkin=debug"))), [true, true]);
    assert_eq!(levels(&log("--verbose", Some("nearkin=off"))), [true, false]);
}

#[test]
fn a_malformed_variable_is_named_and_stops_nothing() {
    assert!(log("", Some("nearkin=loud")).starts_with("warning: RUST_LOG is ignored"));
}
