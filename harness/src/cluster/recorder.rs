//! Records a cluster's history. Each event gets its time here, from one clock, and is then written
//! and checked.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeSet, HashSet};
use std::fs::File;
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Error, Result};
use indoubt_checkers::{
    Checker, Entry, Envelope, Event, Findings, Header, Message, Micros, Phase, Stats, What, Writer,
};
use indoubt_nemesis::NetEvent;
use tokio::sync::{Notify, watch};

use super::excerpt;
use super::hunted::{Detail, Hunted};
use super::sampler::Sampler;
use super::traffic::Traffic;

/// How a trial is going, for a line of progress.
pub struct Tick<'a> {
    pub elapsed: Duration,
    pub doing: &'static str,
    pub stats: &'a Stats,
}

pub struct Recorder {
    began: Instant,
    path: PathBuf,
    phase: Cell<Option<Phase>>,
    /// Empty once the history has ended.
    open: RefCell<Option<(Writer<BufWriter<File>>, Checker)>>,
    sampler: RefCell<Sampler>,
    /// Empty until the first operation in the phase of faults.
    traffic: RefCell<Option<Traffic>>,
    hunted: Option<RefCell<Hunted>>,
    /// How many faults are in force.
    pub in_force: Cell<u32>,
    /// When the last closing crash began.
    pub closing_crash: Cell<Option<Micros>>,
    last_change: Cell<Micros>,
    violated: watch::Sender<bool>,
    notes: RefCell<BTreeSet<String>>,
    /// The kinds of unreadable traffic that have been noted. One note of each is enough.
    unreadable: RefCell<HashSet<Unreadable>>,
    failure: RefCell<Option<Error>>,
    failed: Notify,
}

#[derive(PartialEq, Eq, Hash)]
enum Unreadable {
    Unparsed,
    Encrypted { only_compressed: bool },
}

impl Recorder {
    pub fn new(header: &Header, path: &Path, is_hunted: bool) -> Result<Self> {
        let writer = File::create(path).and_then(|file| Writer::new(BufWriter::new(file), header));
        let writer = writer.with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self {
            began: Instant::now(),
            path: path.into(),
            phase: Cell::new(None),
            open: RefCell::new(Some((writer, Checker::new(header)))),
            sampler: RefCell::new(Sampler::new()),
            traffic: RefCell::default(),
            hunted: is_hunted.then(|| RefCell::new(Hunted::new(header))),
            in_force: Cell::new(0),
            closing_crash: Cell::new(None),
            last_change: Cell::new(0),
            violated: watch::Sender::default(),
            notes: RefCell::default(),
            unreadable: RefCell::default(),
            failure: RefCell::new(None),
            failed: Notify::new(),
        })
    }

    pub fn now(&self) -> Micros {
        self.began.elapsed().as_micros() as Micros
    }

    /// When a node last went down or came up.
    pub fn last_change(&self) -> Micros {
        self.last_change.get()
    }

    pub fn stamp(&self, what: What) -> Event {
        Event { t: self.now(), what }
    }

    /// A fault or a failed start has typed facts beside it, and goes to [`Self::record_entry`].
    pub fn record(&self, what: What) {
        self.record_entry(self.stamp(what).into());
    }

    pub fn record_entry(&self, entry: Entry) {
        let event = &entry.event;
        let Some((writer, checker)) = &mut *self.open.borrow_mut() else { return };
        checker.observe_entry(&entry);
        self.keep_for_hunt(&entry);
        self.sampler.borrow_mut().note(event);
        if let (What::Invoke { .. }, Some(Phase::Faults)) = (&event.what, self.phase.get()) {
            self.traffic.borrow_mut().get_or_insert_default();
        }
        if matches!(event.what, What::Exit { .. } | What::Ready { .. } | What::StartFailed { .. }) {
            self.last_change.set(event.t);
        }
        let newly_violated = checker.violated() && !self.violated.send_replace(true);
        if newly_violated
            || matches!(event.what, What::Fault { .. } | What::Heal { .. } | What::Phase { .. })
        {
            for earlier in self.sampler.borrow_mut().mark() {
                checker.observe_entry(&earlier);
                self.check_write(writer.append_entry(&earlier));
            }
        }
        self.check_write(writer.append_entry(&entry));
    }

    /// Takes what the proxies and the disk layer saw. The checker gets what the history keeps.
    pub fn record_traffic(&self, seen: NetEvent) {
        let is_first = |kind| self.unreadable.borrow_mut().insert(kind);
        let entry = match seen {
            NetEvent::Message(message) => self.message_entry(message),
            NetEvent::Sync { node, file } => self.stamp(What::Sync { node, file }).into(),
            NetEvent::Unparsed { from, to } if is_first(Unreadable::Unparsed) => {
                return self.note(format!("bytes from {from} to {to} did not fit `[wire] framing`; such bytes were passed on unchanged"));
            }
            NetEvent::Encrypted { from, to, only_compressed }
                if is_first(Unreadable::Encrypted { only_compressed }) =>
            {
                let how = if only_compressed { "compressed" } else { "encrypted" };
                return self.note(format!("the link between {from} and {to} is {how}; on such links faults aim at raw bursts, not at named messages"));
            }
            NetEvent::Unidentified { to } => {
                return self.note(format!("a caller of {to}'s advertised address could not be identified, so no fault of links reached that connection"));
            }
            NetEvent::Escaped(escape) => {
                return self.record(What::Bypass { detail: escape.to_string() });
            }
            NetEvent::Trouble(cause) => return self.fail(Error::msg(cause)),
            _ => return,
        };
        self.keep_for_hunt(&entry);
        if let (Some(traffic), Some(Phase::Faults)) =
            (&mut *self.traffic.borrow_mut(), self.phase.get())
        {
            traffic.count(&entry.event.what);
        }
        let admitted = self.sampler.borrow_mut().admit(entry);
        if let (Some(entry), Some((writer, checker))) = (admitted, &mut *self.open.borrow_mut()) {
            checker.observe_entry(&entry);
            self.check_write(writer.append_entry(&entry));
        }
    }

    fn message_entry(&self, seen: indoubt_nemesis::Message) -> Entry {
        let mut envelope = Envelope::default();
        (envelope.conn, envelope.stream) = (seen.connection, seen.stream);
        (envelope.reply, envelope.error) = (seen.is_reply, seen.is_error);
        envelope.refines = seen.refines;
        let text = seen.text.unwrap_or_else(|| {
            envelope.hex = excerpt::hex(&seen.bytes);
            excerpt::text(&seen.bytes)
        });
        let indoubt_nemesis::Message { from, to, kind, txn, .. } = seen;
        let sent = seen.sent.duration_since(self.began).as_micros() as Micros;
        let message = Message { from, to, kind, txn, sent, lost: !seen.delivered, text };
        Entry::message(self.stamp(What::Message(message)), envelope)
    }

    fn keep_for_hunt(&self, entry: &Entry) {
        if let Some(hunted) = &self.hunted {
            hunted.borrow_mut().keep(entry, self.phase.get());
        }
    }

    pub fn take_hunted_events(&self) -> (Vec<Event>, Vec<Detail>) {
        self.hunted.as_ref().map(|hunted| hunted.borrow_mut().take()).unwrap_or_default()
    }

    pub fn take_traffic(&self) -> Traffic {
        self.traffic.take().unwrap_or_default()
    }

    pub fn phase(&self) -> Option<Phase> {
        self.phase.get()
    }

    pub fn enter(&self, phase: Phase) {
        self.phase.set(Some(phase));
        if phase == Phase::ClosingCrash {
            self.closing_crash.set(Some(self.now()));
        }
        self.record(What::Phase { phase });
    }

    /// Each text is recorded once.
    pub fn note(&self, text: impl Into<String>) {
        let text = text.into();
        if self.notes.borrow_mut().insert(text.clone()) {
            self.record(What::Note { text });
        }
    }

    pub fn notes(&self) -> BTreeSet<String> {
        self.notes.borrow().clone()
    }

    /// Waits until a violation is certain.
    pub async fn violation(&self) {
        let _ = self.violated.subscribe().wait_for(|&violated| violated).await;
    }

    /// Asks the checker something about the history so far.
    pub fn ask<T: Default>(&self, question: impl FnOnce(&Checker) -> T) -> T {
        self.open.borrow().as_ref().map(|(_, checker)| question(checker)).unwrap_or_default()
    }

    /// Flushes, so that a killed harness leaves a history, and shows how the trial is going.
    pub fn tick(&self, watch: &dyn Fn(Tick)) {
        let doing = match self.phase.get() {
            None => "starting",
            Some(Phase::Calm | Phase::Faults) => "running",
            Some(Phase::ClosingCrash) => "restarting every node",
            Some(Phase::Settle | Phase::End) => "settling",
        };
        if let Some((writer, checker)) = &mut *self.open.borrow_mut() {
            self.check_write(writer.flush());
            watch(Tick { elapsed: self.began.elapsed(), doing, stats: checker.stats() });
        }
    }

    /// Ends the trial without a verdict, because the harness could not do its part.
    pub fn fail(&self, error: Error) {
        self.failure.borrow_mut().get_or_insert(error);
        self.failed.notify_one();
    }

    pub async fn failure(&self) -> Error {
        loop {
            self.failed.notified().await;
            if let Some(error) = self.failure.take() {
                return error;
            }
        }
    }

    pub fn finish(&self) -> Result<Findings> {
        self.enter(Phase::End);
        let (mut writer, checker) = self.open.take().context("the history has already ended")?;
        self.check_write(writer.flush());
        self.failure.take().map_or_else(|| Ok(checker.finish()), Err)
    }

    fn check_write(&self, written: std::io::Result<()>) {
        if let Err(error) = written {
            self.fail(Error::new(error).context(format!("cannot write {}", self.path.display())));
        }
    }
}
