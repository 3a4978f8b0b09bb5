//! The events that nodes may print on their standard output, among the lines of their logs.

use std::cell::{Cell, RefCell};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::rc::{Rc, Weak};

use indoubt_checkers::{Decision, Name, Txn, Vote, What};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use serde::Deserialize;

use super::recorder::Recorder;

#[derive(Deserialize)]
#[serde(tag = "indoubt", rename_all = "kebab-case")]
enum Printed {
    Vote { txn: Txn, value: Vote },
    Decide { txn: Txn, value: Decision },
    State { txn: Txn, value: Name },
}

/// The outputs of all the nodes of a cluster.
pub struct Events {
    pub recorder: Rc<Recorder>,
    /// Whether the history must say when every output has been read to its end.
    compares_states: bool,
    outputs: RefCell<Vec<Weak<Output>>>,
}

struct Output {
    pipe: OwnedFd,
    /// More has been read from the pipe than has been recorded.
    has_more: Cell<bool>,
}

impl Events {
    pub fn new(recorder: &Rc<Recorder>, compares_states: bool) -> Rc<Self> {
        Rc::new(Self {
            recorder: Rc::clone(recorder),
            compares_states,
            outputs: RefCell::default(),
        })
    }

    /// Gives the function that takes each line of one life's output, along with whether more is
    /// buffered, and says whether it was an event.
    pub fn reader(
        self: &Rc<Self>,
        node: &Name,
        pipe: BorrowedFd,
    ) -> std::io::Result<impl Fn(&[u8], bool) -> bool + use<>> {
        let pipe = self.compares_states.then(|| pipe.try_clone_to_owned()).transpose()?;
        let output = pipe.map(|pipe| Rc::new(Output { pipe, has_more: Cell::new(false) }));
        self.outputs.borrow_mut().retain(|output| output.strong_count() > 0);
        self.outputs.borrow_mut().extend(output.as_ref().map(Rc::downgrade));
        let (events, node) = (Rc::clone(self), node.clone());
        Ok(move |line: &[u8], has_more| {
            let is_event = events.claim(line, &node);
            if let Some(output) = &output {
                output.has_more.set(has_more);
                if is_event && events.is_caught_up() {
                    events.recorder.record(What::CaughtUp);
                }
            }
            is_event
        })
    }

    fn claim(&self, line: &[u8], node: &Name) -> bool {
        // A line without its end may have been cut by a kill.
        if !line.trim_ascii_start().starts_with(b"{") || !line.ends_with(b"\n") {
            return false;
        }
        let node = node.clone();
        self.recorder.record(match serde_json::from_slice(line) {
            Ok(Printed::Vote { txn, value }) => What::Vote { node, txn, value },
            Ok(Printed::Decide { txn, value }) => What::Decide { node, txn, value },
            Ok(Printed::State { txn, value }) => What::State { node, txn, value },
            Err(_) => {
                if String::from_utf8_lossy(line).contains(r#""indoubt":"#) {
                    self.recorder.note(format!(
                        r#"{node} printed events that could not be read; they are in its log. An event looks like {{"indoubt":"decide","txn":41,"value":"commit"}}."#
                    ));
                }
                return false;
            }
        });
        true
    }

    fn is_caught_up(&self) -> bool {
        let outputs: Vec<_> = self.outputs.borrow().iter().filter_map(Weak::upgrade).collect();
        let mut pipes: Vec<_> = outputs
            .iter()
            .map(|output| PollFd::new(output.pipe.as_fd(), PollFlags::POLLIN))
            .collect();
        !outputs.iter().any(|output| output.has_more.get())
            && poll(&mut pipes, PollTimeout::ZERO) == Ok(0)
    }
}
