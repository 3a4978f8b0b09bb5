//! The test fixture: a data folder under the disk layer, and Python nodes that run on it.

use std::cell::{Cell, RefCell};
use std::fs;
use std::path::PathBuf;
use std::pin::Pin;
use std::rc::Rc;

use indoubt_nemesis::{Disk, Launch, Loss, Lost, Process, SyncGate};
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::net::unix::pipe;
use tokio::sync::Notify;
use tokio::task::JoinHandle;

use crate::runner::PYTHON;

pub struct Rig {
    pub folder: TempDir,
    pub disk: Rc<Disk>,
    pub gate: Rc<Gate>,
}

/// Records each pass through the gate, one before a sync and one after it, and can hold one.
#[derive(Default)]
pub struct Gate {
    pub passes: RefCell<Vec<(bool, String)>>,
    /// How many passes to let through before holding one. Each sync makes two.
    pub hold_after: Cell<Option<u32>>,
    pub reached: Notify,
    pub release: Notify,
}

impl SyncGate for Gate {
    fn pass<'a>(&'a self, before: bool, file: &'a str) -> Pin<Box<dyn Future<Output = ()> + 'a>> {
        self.passes.borrow_mut().push((before, file.into()));
        let left = self.hold_after.take();
        self.hold_after.set(left.and_then(|left| left.checked_sub(1)));
        Box::pin(async move {
            if left == Some(0) {
                self.reached.notify_one();
                self.release.notified().await;
            }
        })
    }
}

pub struct Node {
    pub process: Process,
    serving: JoinHandle<std::io::Result<()>>,
    stdin: pipe::Sender,
    stdout: Lines<BufReader<pipe::Receiver>>,
    stderr: pipe::Receiver,
}

impl Rig {
    pub fn new(dir_loss: bool) -> Self {
        Self::in_folder(TempDir::new().unwrap(), dir_loss)
    }

    pub fn in_folder(folder: TempDir, dir_loss: bool) -> Self {
        Self { disk: Disk::new(folder.path(), dir_loss), folder, gate: Rc::default() }
    }

    pub fn launch(&self, command: &[&str]) -> Launch {
        let mut launch = Launch::default();
        launch.command = command.iter().map(|&word| word.into()).collect();
        (launch.folder, launch.trap_disk) = (self.folder.path().into(), true);
        launch
    }

    pub async fn spawn(&self, launch: &Launch) -> Node {
        let (process, pipes) = Process::spawn(launch).await.unwrap();
        let serve = Rc::clone(&self.disk).serve(pipes.disk.unwrap(), self.gate.clone());
        let (serving, stdout) = (tokio::task::spawn_local(serve), BufReader::new(pipes.stdout));
        Node { process, serving, stdin: pipes.stdin, stdout: stdout.lines(), stderr: pipes.stderr }
    }

    pub async fn python(&self, script: &str, arguments: &[&str]) -> Node {
        self.spawn(&self.launch(&[&[&PYTHON, "-IS", "-c", script], arguments].concat())).await
    }

    pub async fn start(&self) -> Node {
        self.python(include_str!("node.py"), &[]).await
    }

    /// Starts a node, has it run the lines, and kills it without a power loss.
    pub async fn run_node(&self, lines: &[&str]) {
        let mut node = self.start().await;
        for line in lines {
            node.run(line).await;
        }
        node.kill().await;
    }

    pub fn power(&self, loss: Loss, seed: u64) -> Vec<Lost> {
        assert_eq!(self.disk.unmodelled(), None);
        self.disk.power(loss, seed).unwrap()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn text(&self, name: &str) -> Option<String> {
        fs::read_to_string(self.path(name)).ok()
    }

    /// Cuts the power, and checks what each file holds, or that it is gone.
    #[track_caller]
    pub fn power_leaves(&self, files: &[(&str, Option<&str>)]) {
        self.power(Loss::All, 0);
        for &(name, text) in files {
            assert_eq!(self.text(name).as_deref(), text, "{name}");
        }
    }
}

impl Node {
    pub async fn send(&mut self, line: &str) {
        self.stdin.write_all(format!("{line}\n").as_bytes()).await.unwrap();
    }

    pub async fn line(&mut self) -> String {
        let Some(line) = self.stdout.next_line().await.unwrap() else {
            let mut stderr = String::new();
            self.stderr.read_to_string(&mut stderr).await.unwrap();
            panic!("the node died: {stderr}");
        };
        line
    }

    pub async fn ask(&mut self, line: &str) -> String {
        self.send(line).await;
        self.line().await
    }

    pub async fn run(&mut self, line: &str) {
        assert_eq!(self.ask(line).await, "ok", "{line}");
    }

    /// Gives the last line that the node printed and nobody read.
    pub async fn kill(mut self) -> Option<String> {
        self.process.kill();
        self.process.exit().await;
        self.serving.await.unwrap().unwrap();
        let mut last = None;
        while let Some(line) = self.stdout.next_line().await.unwrap() {
            last = Some(line);
        }
        last
    }
}

/// How many bytes this thread, which serves the disk, has read and written.
pub fn bytes_moved() -> u64 {
    let counters = fs::read_to_string("/proc/thread-self/io").unwrap();
    let count = |line: &str| line.split(' ').nth(1).unwrap().parse::<u64>().unwrap();
    counters.lines().take(2).map(count).sum()
}

/// A page of each letter.
pub fn pages(letters: &str) -> String {
    letters.chars().map(|letter| letter.to_string().repeat(4096)).collect()
}
