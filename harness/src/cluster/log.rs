//! The output of one node or driver, over all its lives: a bounded file, and its last few lines.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Duration;

use indoubt_nemesis::Process;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader};
use tokio::net::unix::pipe;
use tokio::sync::Notify;

use super::recorder::Recorder;
use super::stack_trace;

/// At this size a log becomes `NAME.log.1` and a new one begins.
const LOG_BYTES: usize = 8 << 20;
/// A longer line is split.
const LINE_BYTES: u64 = 16 << 10;
/// How long a program that has printed an uncaught exception gets to answer, or to exit.
const LAST_GASP: Duration = Duration::from_secs(1);
const TAIL_LINES: usize = 10;
const TAIL_LINE_CHARS: usize = 300;

pub struct Log {
    name: String,
    path: PathBuf,
    recorder: Rc<Recorder>,
    file: RefCell<Option<File>>,
    size: Cell<usize>,
    /// The last lines of the present life.
    tail: RefCell<VecDeque<String>>,
    uncaught: Notify,
}

impl Log {
    pub fn new(folder: &Path, name: &str, recorder: &Rc<Recorder>) -> Rc<Self> {
        Rc::new(Self {
            name: name.into(),
            path: folder.join(format!("{name}.log")),
            recorder: Rc::clone(recorder),
            file: RefCell::default(),
            size: Cell::default(),
            tail: RefCell::default(),
            uncaught: Notify::new(),
        })
    }

    /// Copies a stream here until it ends, less the lines that `claim` takes. That is also told
    /// whether more has been read already.
    pub async fn follow(
        self: Rc<Self>,
        stream: pipe::Receiver,
        claim: impl Fn(&[u8], bool) -> bool,
    ) {
        let (mut stream, mut line) = (BufReader::new(stream), Vec::new());
        while let Ok(1..) = (&mut stream).take(LINE_BYTES).read_until(b'\n', &mut line).await {
            if !claim(&line, !stream.buffer().is_empty()) {
                self.line(line.trim_ascii_end());
            }
            line.clear();
            // A flood of output must not starve the proxies.
            tokio::task::consume_budget().await;
        }
    }

    /// Marks the beginning of a life.
    pub fn begin(&self, command: &str) {
        self.tail.borrow_mut().clear();
        self.remark(&format!("starting {command}"));
    }

    /// Adds a line of the harness's own.
    pub fn remark(&self, text: &str) {
        self.write(format!("indoubt: {text}").as_bytes());
    }

    /// Ends a while after the main thread of `process` has died. Its other threads may keep it from
    /// exiting, and it would then seem merely slow.
    pub async fn main_thread_died(&self, process: &Process) {
        loop {
            self.uncaught.notified().await;
            tokio::time::sleep(LAST_GASP).await;
            if process.pids().into_iter().any(stack_trace::waits_for_threads) {
                return;
            }
        }
    }

    /// `cause`, followed by the last line of the present life if there is one.
    pub fn with_last_line(&self, cause: &str) -> String {
        match self.tail.borrow().back() {
            Some(line) => format!("{cause} (its last output: {line})"),
            None => cause.into(),
        }
    }

    /// The end of an error message: the command, and what it last printed.
    pub fn evidence(&self, command: &str) -> String {
        let tail: String = self.tail.borrow().iter().map(|line| format!("\n    {line}")).collect();
        let output = if tail.is_empty() { "it printed nothing" } else { "its last output:" };
        format!("\n  command: {command}\n  {output}{tail}")
    }

    fn line(&self, line: &[u8]) {
        self.write(line);
        let mut tail = self.tail.borrow_mut();
        if stack_trace::ends_main_thread(tail.back().map_or("", String::as_str), line) {
            self.uncaught.notify_waiters();
        }
        if !line.is_empty() && !stack_trace::is_trailing_frame(line) {
            tail.push_back(String::from_utf8_lossy(line).chars().take(TAIL_LINE_CHARS).collect());
        }
        if tail.len() > TAIL_LINES {
            tail.pop_front();
        }
    }

    fn write(&self, line: &[u8]) {
        let stamp = format!("{:11.6} ", self.recorder.now() as f64 / 1e6);
        if let Err(error) = self.append(&[stamp.as_bytes(), line, b"\n"].concat()) {
            let context = format!("cannot write {}", self.path.display());
            self.recorder.fail(anyhow::Error::new(error).context(context));
        }
    }

    fn append(&self, bytes: &[u8]) -> std::io::Result<()> {
        let mut slot = self.file.borrow_mut();
        if self.size.get() > LOG_BYTES {
            fs::rename(&self.path, self.path.with_extension("log.1"))?;
            self.recorder.note(format!(
                "{} floods its log, of which only the last {} MiB or more are kept",
                self.name,
                LOG_BYTES >> 20
            ));
            *slot = None;
            self.size.set(0);
        }
        let file = match &mut *slot {
            Some(file) => file,
            None => slot.insert(File::create(&self.path)?),
        };
        self.size.set(self.size.get() + bytes.len());
        file.write_all(bytes)
    }
}
