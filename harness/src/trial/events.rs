//! The events that a node may print on its standard output, among the lines of its log.

use indoubt_checkers::{Decision, Name, Txn, Vote, What};
use serde::Deserialize;

use super::recorder::Recorder;

#[derive(Deserialize)]
#[serde(tag = "indoubt", rename_all = "kebab-case")]
enum Printed {
    Vote { txn: Txn, value: Vote },
    Decide { txn: Txn, value: Decision },
    State { txn: Txn, value: Name },
}

/// Records the line if it is an event, and says whether it was.
pub fn claim(line: &[u8], node: &Name, recorder: &Recorder) -> bool {
    // A line without its end may have been cut by a kill.
    if !line.trim_ascii_start().starts_with(b"{") || !line.ends_with(b"\n") {
        return false;
    }
    let node = node.clone();
    recorder.record(match serde_json::from_slice(line) {
        Ok(Printed::Vote { txn, value }) => What::Vote { node, txn, value },
        Ok(Printed::Decide { txn, value }) => What::Decide { node, txn, value },
        Ok(Printed::State { txn, value }) => What::State { node, txn, value },
        Err(_) => {
            if String::from_utf8_lossy(line).contains(r#""indoubt":"#) {
                recorder.note(format!(
                    r#"{node} printed events that could not be read; they are in its log. An event looks like {{"indoubt":"decide","txn":41,"value":"commit"}}."#
                ));
            }
            return false;
        }
    });
    true
}
