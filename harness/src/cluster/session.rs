//! One life of a driver's process, from its `open` to its end, and the requests in flight on it.

use std::cell::{Cell, OnceCell};
use std::rc::Rc;
use std::time::{Duration, Instant};

use indoubt_nemesis::Span;
use serde_json::Value;
use tokio::sync::{Mutex, RwLock};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use super::Recorder;
use super::line::Line;
use super::node::Life;
use super::shared_line::SharedLine;

/// How long a driver that closed its output gets to exit by itself.
const EXIT_WAIT: Duration = Duration::from_millis(200);
/// How often the clock of an operation looks whether a fault has paused the driver.
const PAUSE_LOOK_GAP: Duration = Duration::from_millis(50);

pub struct Session {
    pub life: Rc<Life>,
    /// The pipes, on which the next line answers the one request, until they become `shared`.
    single: Mutex<Option<Line>>,
    shared: OnceCell<SharedLine>,
    /// Copies its standard error, unless a supervisor does.
    stderr: Cell<Option<JoinHandle<()>>>,
    /// Each request in flight holds it for reading.
    in_flight: RwLock<()>,
    is_ending: Cell<bool>,
}

impl Session {
    pub fn new(life: Rc<Life>, line: Line, stderr: Option<JoinHandle<()>>) -> Rc<Self> {
        Rc::new(Self {
            life,
            single: Mutex::new(Some(line)),
            shared: OnceCell::new(),
            stderr: Cell::new(stderr),
            in_flight: RwLock::default(),
            is_ending: Cell::new(false),
        })
    }

    /// Lets several clients have a request open at once. Call it when `open` has been answered.
    pub fn share(&self, recorder: &Rc<Recorder>) {
        if let Some(line) = self.single.try_lock().ok().and_then(|mut line| line.take()) {
            self.shared.get_or_init(|| SharedLine::new(line, recorder));
        }
    }

    /// The line that answers `request`, or why there is none.
    pub async fn exchange(&self, request: &Value, limit: Duration) -> Result<Vec<u8>, String> {
        let _in_flight = self.in_flight.read().await;
        let reply = async {
            match self.shared.get() {
                Some(line) => line.exchange(request).await,
                None => self.single.lock().await.as_mut()?.exchange(request).await,
            }
        };
        tokio::select! {
            biased;
            reply = reply => match reply {
                Some(reply) => Ok(reply),
                None => Err(match timeout(EXIT_WAIT, self.life.process.exit()).await {
                    Ok(exit) => format!("the driver {}", exit.status),
                    Err(_) => "the driver closed its input or output".into(),
                }),
            },
            () = self.has_run_for(limit) => Err(format!("the driver gave no reply within {}", Span(limit))),
        }
    }

    /// Whether it takes no more requests.
    pub fn is_ending(&self) -> bool {
        self.is_ending.get()
    }

    /// Kills the process, once the requests of its other clients have been answered or timed out.
    pub async fn end(&self) {
        self.is_ending.set(true);
        drop(self.in_flight.write().await);
        self.life.process.kill();
        self.life.process.exit().await;
        if let Some(stderr) = self.stderr.take() {
            let _ = timeout(EXIT_WAIT, stderr).await;
        }
    }

    /// Time spent paused does not count, or every long pause would end as a kill.
    async fn has_run_for(&self, mut limit: Duration) {
        while !limit.is_zero() {
            let before = Instant::now();
            sleep(limit.min(PAUSE_LOOK_GAP)).await;
            if !self.life.is_paused() {
                limit = limit.saturating_sub(before.elapsed());
            }
        }
    }
}
