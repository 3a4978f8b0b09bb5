//! Runs the binary in a folder of its own, and reads what it leaves there.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::TempDir;

/// `PATH` with the real interpreter first: a version manager's wrapper is slower than a node.
static PATH: LazyLock<String> = LazyLock::new(|| {
    let script = "import os, sys; print(os.path.dirname(sys.executable), end='')";
    let found = Command::new("python3").args(["-c", script]).output().expect("python3 is needed");
    format!("{}:{}", String::from_utf8(found.stdout).unwrap(), std::env::var("PATH").unwrap())
});

/// For a test that counts on certain faults of a random schedule. By default `run` waits for the
/// system between faults, so how many of them fit into its time depends on the machine.
pub const FIXED_PACE: &str = "--interval 200ms";

pub struct Sandbox(TempDir);

pub struct Ran {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

/// A path in the repository.
pub fn repository(path: &str) -> String {
    format!("{}/../{path}", env!("CARGO_MANIFEST_DIR"))
}

/// A script's step that moves 5 between two accounts. Account `n` is on participant `n % 3 + 1`.
pub fn transfer(from: u32, to: u32) -> Value {
    json!({"f": "transfer", "legs": [{"account": from, "delta": -5}, {"account": to, "delta": 5}]})
}

impl Sandbox {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    /// `words` is split at spaces, and `@` stands for the repository.
    pub fn command(&self, words: &str) -> Command {
        self.command_of(Path::new(env!("CARGO_BIN_EXE_indoubt")), words)
    }

    pub fn command_of(&self, binary: &Path, words: &str) -> Command {
        let mut command = Command::new(binary);
        let place = |word: &str| word.strip_prefix('@').map_or(word.into(), repository);
        command.args(words.split_whitespace().map(place));
        command.current_dir(self.0.path()).env("PATH", &*PATH).env("TMPDIR", self.0.path());
        command.env("XDG_CACHE_HOME", env!("CARGO_TARGET_TMPDIR"));
        command
    }

    pub fn run(&self, words: &str) -> Ran {
        self.command(words).output().unwrap().into()
    }

    /// Runs without privileges, even if the tests have them.
    pub fn run_as_ordinary_user(&self, words: &str) -> Ran {
        if !nix::unistd::geteuid().is_root() {
            return self.run(words);
        }
        let binary = self.path("indoubt");
        if !binary.exists() {
            // By another process, so that no thread here forks while it is open for writing.
            let copied =
                Command::new("cp").arg(env!("CARGO_BIN_EXE_indoubt")).arg(&binary).status();
            assert!(copied.unwrap().success());
        }
        fs::set_permissions(self.path(""), Permissions::from_mode(0o777)).unwrap();
        let mut command = self.command_of(&binary, words);
        command
            .uid(65_534)
            .gid(65_534)
            .env("PATH", "/usr/local/bin:/usr/bin:/bin")
            .output()
            .unwrap()
            .into()
    }

    /// Runs a system, with any options, under a schedule, into `out`.
    pub fn play(&self, system: &str, schedule: &Value) -> Ran {
        self.write("plan.json", schedule.to_string());
        self.run(&format!("run {system} --schedule plan.json --out out"))
    }

    /// Copies the Python example into `python`, with each edit made wherever it fits.
    pub fn python_example(&self, edits: &[(&str, &str)]) {
        let files = ["node.py", "driver.py", "system.toml"];
        let mut texts = files.map(|file| {
            fs::read_to_string(repository(&format!("examples/python/{file}"))).unwrap()
        });
        for (old, new) in edits {
            assert!(texts.iter().any(|text| text.contains(old)), "the example has no {old:?}");
            texts = texts.map(|text| text.replace(old, new));
        }
        for (file, text) in files.iter().zip(texts) {
            self.write(&format!("python/{file}"), text);
        }
    }

    /// A run of the toy system in one of its modes, into `out`.
    pub fn toy(&self, mode: &str, options: &str) -> Command {
        self.toy_under("run", mode, options)
    }

    pub fn toy_under(&self, verb: &str, mode: &str, options: &str) -> Command {
        let system = "@harness/tests/systems/toy.toml";
        let mut command = self
            .command(&format!("{verb} {system} --out out --seed 1 --set mode={mode} {options}"));
        command.arg("--set").arg(format!("notes={}", self.0.path().display()));
        command
    }

    pub fn run_toy(&self, mode: &str, options: &str) -> Ran {
        self.toy(mode, options).output().unwrap().into()
    }

    pub fn result(&self) -> Value {
        serde_json::from_str(&self.read("out/result.json")).unwrap()
    }

    /// The story must have these phrases, in this order.
    #[track_caller]
    pub fn tells(&self, phrases: &[&str]) {
        let story = self.result()["story"].to_string();
        let mut rest = &story[..];
        for phrase in phrases {
            let found = rest.split_once(phrase);
            rest = found.unwrap_or_else(|| panic!("no {phrase:?} in its place in {story}")).1;
        }
    }

    /// The events of one type in the history so far.
    pub fn events(&self, kind: &str) -> Vec<Value> {
        let history = self.read("out/history.jsonl");
        let events = history.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
        events.filter(|event| event["type"] == kind).collect()
    }
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        let code = output.status.code().unwrap_or(-1);
        Self { code, stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}

impl Ran {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "\n{}\n{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        let said = format!("{}\n{}", self.stdout, self.stderr);
        assert!(said.contains(text), "expected {text:?} in:\n{said}");
        self
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}
