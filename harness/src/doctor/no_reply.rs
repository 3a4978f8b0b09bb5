//! Recognises a driver that will not reply, and explains a line of its that is no reply.

use std::time::{Duration, Instant};

use indoubt_nemesis::Process;
use serde_json::Value;
use tokio::time::sleep;

use super::finding::Finding;
use super::processes;

const LOOK_GAP: Duration = Duration::from_millis(100);
/// A driver seen waiting for input so many times running has no reply on its way.
const IDLE_LOOKS: u32 = 3;

/// Ends when no reply is to be expected, and says whether the driver was seen to be idle.
pub async fn silence(process: &Process, limit: Duration) -> bool {
    let (began, mut idle_looks) = (Instant::now(), 0);
    while idle_looks < IDLE_LOOKS && began.elapsed() < limit {
        sleep(LOOK_GAP).await;
        idle_looks = if processes::awaits_input(&process.pids()) { idle_looks + 1 } else { 0 };
    }
    idle_looks == IDLE_LOOKS
}

/// Explains a line that is no reply.
pub fn no_reply(line: &str) -> Finding {
    let line = line.trim();
    match serde_json::from_str::<Value>(line) {
        Ok(Value::Object(_)) => Finding::new(
            "the driver printed an object whose `type` is not \"ok\", \"fail\" or \"info\"",
            "Give each reply a `type`: \"ok\" if it happened, \"fail\" if it certainly did not, \
             \"info\" if that is unknown. If this line is a log, send it to standard error.",
        ),
        _ if line.starts_with('{') => Finding::new(
            "the driver's reply is not one line of JSON",
            "Write each reply with a JSON library, such as Python's json.dumps, without \
             indentation and on a line of its own.",
        ),
        _ => Finding::new(
            "the driver printed something other than a reply on its standard output",
            "Send logs to standard error, as with print(..., file=sys.stderr), those of libraries \
             and child processes too. Standard output is for replies alone.",
        ),
    }
}
