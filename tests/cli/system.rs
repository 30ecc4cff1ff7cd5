//! Signals, permissions, damage, and the system's limits.

use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, Output};

use crate::support::*;

/// A build from standard input that has begun to write its segment.
fn build_under_way(shell: &Shell, options: &str) -> Child {
    let files = || {
        fs::read_dir(shell.path("x.nk"))
            .into_iter()
            .flatten()
            .flatten()
            .filter(|file| file.path().extension().is_some())
            .count()
    };
    let before = files();
    let mut build = shell.command(&format!("build x.nk - {options}")).spawn().unwrap();
    while files() == before {
        build.stdin.as_mut().unwrap().write_all("{\"vector\": [1, 2]}\n".repeat(1000).as_bytes()).unwrap();
    }
    build
}

fn interrupt(build: Child) -> Output {
    assert!(Command::new("sh").args(["-c", &format!("kill -INT {}", build.id())]).status().unwrap().success());
    build.wait_with_output().unwrap()
}

#[test]
fn ctrl_c_leaves_nothing_behind_and_a_killed_build_is_cleared() {
    let shell = Shell::new();
    assert_eq!(interrupt(build_under_way(&shell, "")).status.signal(), Some(2));
    assert!(!shell.path("x.nk").exists());

    let mut build = build_under_way(&shell, "");
    shell.write("in.jsonl", "[3, 4]");
    shell.fails("build x.nk in.jsonl", 1, &["in use"]);
    build.kill().unwrap();
    build.wait().unwrap();
    shell.fails("info x.nk", 1, &["has not finished"]);
    shell.run("build x.nk in.jsonl");

    interrupt(build_under_way(&shell, "--replace"));
    assert_eq!(shell.json("info x.nk")[0]["count"], 1);
    assert_eq!(fs::read_dir(shell.path("x.nk")).unwrap().count(), 5);
}

#[test]
fn one_ctrl_c_ends_a_wait_for_a_silent_pipe() {
    let shell = Shell::new();
    let mut build = build_under_way(&shell, "");
    let _silent = build.stdin.take();
    assert_eq!(interrupt(build).status.signal(), Some(2));
    assert!(!shell.path("x.nk").exists());
}

#[test]
fn a_salvage_without_a_manifest_advises_a_backup() {
    let shell = Shell::new();
    shell.write("in.jsonl", "[3, 4]");
    shell.run("build x.nk in.jsonl");
    fs::write(shell.path("x.nk/manifest"), "NEARKINM").unwrap();
    shell.fails("export x.nk --salvage", 1, &["manifest, byte 0", "nothing can be rescued without it"]);
}

#[test]
fn another_user_can_read_a_read_only_index() {
    let shell = Shell::new();
    shell.write("in.jsonl", "[3, 4]");
    shell.run("build x.nk in.jsonl");
    shell.run("add x.nk in.jsonl");
    fs::hard_link(env!("CARGO_BIN_EXE_nearkin"), shell.path("nearkin"))
        .or_else(|_| fs::copy(env!("CARGO_BIN_EXE_nearkin"), shell.path("nearkin")).map(drop))
        .unwrap();
    let set_mode = |name, mode| fs::set_permissions(shell.path(name), Permissions::from_mode(mode)).unwrap();
    set_mode("", 0o755);
    set_mode("x.nk", 0o555);
    let mut query = Command::new(shell.path("nearkin"));
    if shell.path("").metadata().unwrap().uid() == 0 {
        query.uid(65_534);
    }
    let output = query.args(["query", "x.nk", "--id", "1", "--json"]).current_dir(shell.path("")).output().unwrap();
    set_mode("x.nk", 0o755);
    assert_eq!(String::from_utf8(output.stdout).unwrap().matches("distance").count(), 2);
}

#[test]
fn damage_is_named_and_the_rest_is_salvaged() {
    let shell = Shell::new();
    shell.write("in.txt", (0..2000).map(|row| format!("{row}.5 1\n")).collect::<String>());
    shell.run("build x.nk in.txt");
    let mut bytes = fs::read(shell.path("x.nk/00000001.segment")).unwrap();
    bytes[4100] ^= 1;
    shell.write("x.nk/00000001.segment", bytes);
    shell.fails("verify x.nk", 1, &["00000001.segment is damaged at byte 4096"]);
    shell.fails("export x.nk", 1, &["00000001.segment", "--salvage"]);
    shell.fails("export x.nk --salvage", 1, &["rows 504 to 1015 are lost", "rescued 1,488"]);
}

#[test]
fn few_open_files_are_needed() {
    let shell = Shell::new();
    shell.write("in.txt", (0..3000).map(|row| format!("{row}.5 1\n")).collect::<String>());
    let line = "ulimit -n 16 && $0 build x.nk in.txt --metric cosine \
                && for n in $(seq 30); do $0 add x.nk in.txt || exit 1; done && $0 query x.nk --id 5";
    assert_eq!(shell.script(line), (Some(0), String::new()));
}

#[test]
fn input_past_a_limit_is_refused_in_little_memory() {
    let shell = Shell::new();
    let repeated = |unit: &str, bytes: usize| format!("yes '{unit}' | tr -d '\\n' | head -c {bytes}");
    let cases = [
        ("jsonl", repeated("0123456789", 10 << 30), "limit of 128 MiB"),
        ("jsonl", format!("printf '{{\"vector\": ['; {}; echo '0]}}'", repeated("0,", 100 << 20)), "limit of 65536"),
        ("jsonl", format!("printf '{{\"set\": ['; {}; echo '0]}}'", repeated("0,", 100 << 20)), "limit of 3000000"),
        (
            "jsonl",
            format!("printf '{{'; {}; echo '\"text\": \"\"}}'", repeated("\"a\":0,", 96 << 20)),
            "limit of 100000",
        ),
        (
            "jsonl",
            format!("printf '{{\"text\": \"'; {}; echo '\"}}'", repeated("word ", 100 << 20)),
            "limit of 33554432",
        ),
        (
            "jsonl",
            format!("printf '{{\"vector\": '; {}; {}; echo '}}'", repeated("[", 1 << 20), repeated("]", 1 << 20)),
            "limit of 100 levels",
        ),
        (
            "jsonl",
            format!("printf '{{\"text\": \"\", \"a\": '; {}; {}; echo '}}'", repeated("[", 999), repeated("]", 999)),
            "limit of 100 levels",
        ),
        ("txt --metric cosine", repeated("0 ", 100 << 20), "limit of 65536"),
    ];
    for (format, input, limit) in cases {
        let (status, message) =
            shell.script(&format!("({input}) | (ulimit -v 1000000 && $0 build x.nk - --threads 2 --format {format})"));
        assert!(status == Some(1) && message.contains(limit), "{input}: {status:?}, {message}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_command_that_has_committed_succeeds_though_its_summary_cannot_be_written() {
    let shell = Shell::new();
    shell.write("rows.txt", "1 2\n3 4\n");
    let commands =
        ["build x.nk rows.txt", "add x.nk rows.txt", "update x.nk 1 --set {}", "delete x.nk 0", "compact x.nk"];
    for line in commands.into_iter().chain(["merge y.nk x.nk", "tune x.nk --clear"]) {
        let (status, message) = shell.script(&format!("$0 {line} > /dev/full"));
        assert!(status == Some(0) && message.contains("is committed") && !message.contains("error:"), "{message}");
    }
    assert_eq!(shell.json("count y.nk")[0]["count"], 3);
    assert_eq!(shell.script("$0 count x.nk > /dev/full").0, Some(1));
}
