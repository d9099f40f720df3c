//! Running the binary in a scratch folder.

use std::fs::File;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

pub struct Scratch(TempDir);

pub struct Done {
    pub status: i32,
    pub bytes: Vec<u8>,
    pub stdout: String,
    pub stderr: String,
}

impl Scratch {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn with(name: &str, contents: impl AsRef<[u8]>) -> Self {
        let scratch = Self::new();
        scratch.write(name, contents);
        scratch
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// `line` is split at spaces.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_chh"));
        command
            .args(line.split_whitespace())
            .current_dir(self.0.path());
        command.env_clear().stdin(Stdio::null());
        command
    }

    pub fn run(&self, line: &str) -> Done {
        Done::of(&mut self.command(line))
    }

    pub fn run_with_input(&self, name: &str, line: &str) -> Done {
        Done::of(
            self.command(line)
                .stdin(File::open(self.path(name)).unwrap()),
        )
    }

    /// Runs `line` with the output of `source` as its standard input.
    pub fn pipe(&self, source: &str, line: &str) -> Done {
        let mut source = self.command(source).stdout(Stdio::piped()).spawn().unwrap();
        let done = Done::of(self.command(line).stdin(source.stdout.take().unwrap()));
        assert!(source.wait().unwrap().success());
        done
    }
}

impl Done {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        Self {
            status: output.status.code().unwrap(),
            stdout: String::from_utf8_lossy(&output.stdout).into(),
            bytes: output.stdout,
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.status, 0, "{}", self.stderr);
        self
    }

    /// Requires this exit status, and each of `words` in the error.
    #[track_caller]
    pub fn fails(self, status: i32, words: &[&str]) -> Self {
        assert_eq!(self.status, status, "{}", self.stderr);
        assert_mentions(&self.stderr, words);
        self
    }

    /// The lines of JSON, without the one field that differs between runs.
    #[track_caller]
    pub fn json(self) -> Vec<Value> {
        let parse = |line| {
            let mut value: Value = serde_json::from_str(line).unwrap();
            value.as_object_mut().unwrap().remove("emitted_at");
            value
        };
        self.ok().stdout.lines().map(parse).collect()
    }

    /// The [`entries`] of the first report.
    #[track_caller]
    pub fn hitters(self) -> String {
        entries(&self.json()[0])
    }

    /// Also requires that there is no warning and no invalid record.
    #[track_caller]
    pub fn clean_hitters(self) -> String {
        assert_mentions(&self.stderr, &[" 0 invalid"]);
        assert_mentions(&self.stdout, &[r#""warnings":[]"#]);
        self.hitters()
    }
}

#[track_caller]
pub fn assert_mentions(text: &str, words: &[&str]) {
    for word in words {
        assert!(text.contains(word), "no {word:?} in:\n{text}");
    }
}

/// What reports say about the data, whatever the fields were called.
pub fn answers(reports: &[Value]) -> Vec<[&Value; 4]> {
    let keys = ["window", "records", "total", "heavy_hitters"];
    reports
        .iter()
        .map(|report| keys.map(|key| &report[key]))
        .collect()
}

/// A report's keys and counts, as in `x 3 (p 2, q 1); y 1 (p 1)`.
pub fn entries(report: &Value) -> String {
    let entry = |x: &Value| format!("{} {}", x["key"].as_str().unwrap(), x["count"]);
    let hitter = |x: &Value| {
        let pairs = x["correlated"].as_array().unwrap().iter().map(entry);
        format!("{} ({})", entry(x), pairs.collect::<Vec<_>>().join(", "))
    };
    let hitters = report["heavy_hitters"].as_array().unwrap().iter();
    hitters.map(hitter).collect::<Vec<_>>().join("; ")
}
