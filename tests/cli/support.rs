//! Running the real binary in a folder of its own.

use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use serde_json::Value;
use tempfile::TempDir;

pub struct Shell(TempDir);

impl Shell {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// Words are split at spaces, except within single quotes.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_nearkin"));
        for (at, part) in line.split('\'').enumerate() {
            if at % 2 == 1 {
                command.arg(part)
            } else {
                command.args(part.split_whitespace())
            };
        }
        command.env_remove("RUST_LOG");
        command.current_dir(self.0.path()).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn pipe(&self, input: &[u8], line: &str) -> Output {
        let mut child = self.command(line).spawn().unwrap();
        child.stdin.take().unwrap().write_all(input).unwrap();
        child.wait_with_output().unwrap()
    }

    /// Runs a line of `sh`, in which `$0` is the command. Returns its status and its standard error.
    pub fn script(&self, line: &str) -> (Option<i32>, String) {
        let mut command = Command::new("sh");
        command.args(["-c", line, env!("CARGO_BIN_EXE_nearkin")]).current_dir(self.0.path()).env_remove("RUST_LOG");
        let output = command.output().unwrap();
        (output.status.code(), String::from_utf8(output.stderr).unwrap())
    }

    /// The standard output and standard error of a command that must succeed.
    pub fn both(&self, line: &str) -> (String, String) {
        let Output { status, stdout, stderr } = self.pipe(b"", line);
        let [out, messages] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(status.success(), "nearkin {line}: {messages}");
        (out, messages)
    }

    pub fn run(&self, line: &str) -> String {
        self.both(line).0
    }

    pub fn json(&self, line: &str) -> Vec<Value> {
        self.run(&format!("{line} --json")).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Checks that a command ends with this status, and that its message has each of these parts.
    pub fn fails(&self, line: &str, status: i32, parts: &[&str]) {
        let output = self.pipe(b"", line);
        let message = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(status), "nearkin {line}: {message}");
        assert!(parts.iter().all(|part| message.contains(part)), "nearkin {line}: {message}");
    }
}

pub fn npy(descr: &str, fortran_order: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran_order { "True" } else { "False" };
    let header = format!("{:<117}\n", format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': {shape}, }}"));
    [b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes(), data].concat()
}

pub fn floats(values: &[f32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}
