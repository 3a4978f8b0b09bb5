//! Parses our own history on a second thread, since that costs as much as judging or drawing it.

use std::io::BufRead;
use std::sync::mpsc::{channel, sync_channel};
use std::thread;

use indoubt_checkers::{Entry, ReadError, Reader};

/// A read holds every balance, so a batch has fewer events where there are many accounts.
const BATCH_BALANCES: usize = 16 << 10;
const MOST_BATCH_EVENTS: usize = 1024;
const BATCHES_AHEAD: usize = 2;

/// Shows the events in order. Damage stops that, perhaps some events early.
pub fn for_each(
    reader: &mut Reader<impl BufRead + Send>,
    mut observe: impl FnMut(&Entry),
) -> Result<(), ReadError> {
    let accounts = reader.header().accounts.len().max(1);
    let size = (BATCH_BALANCES / accounts).clamp(1, MOST_BATCH_EVENTS);
    let (parsed, batches) = sync_channel(BATCHES_AHEAD);
    // Batches go back to be emptied: memory is slow to free on another thread than it came from.
    let (used, returned) = channel::<Vec<Entry>>();
    thread::scope(|scope| {
        let parser = scope.spawn(move || {
            loop {
                let mut batch = returned.try_recv().unwrap_or_default();
                batch.clear();
                for entry in reader.entries().take(size) {
                    batch.push(entry?);
                }
                if batch.is_empty() || parsed.send(batch).is_err() {
                    return Ok(());
                }
            }
        });
        for batch in batches {
            batch.iter().for_each(&mut observe);
            let _ = used.send(batch);
        }
        parser.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
