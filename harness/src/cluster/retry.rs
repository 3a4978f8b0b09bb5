//! Paces retries up to a deadline: quickly at first, then more slowly.

use std::time::{Duration, Instant};

use tokio::time::sleep;

const LONGEST_RETRY_GAP: Duration = Duration::from_millis(50);

#[derive(Clone, Copy)]
pub struct Retry {
    deadline: Instant,
    gap: Duration,
}

impl Retry {
    pub fn new(limit: Duration) -> Self {
        Self { deadline: Instant::now() + limit, gap: Duration::from_millis(1) }
    }

    pub fn is_late(&self) -> bool {
        Instant::now() >= self.deadline
    }

    pub async fn wait(&mut self) {
        sleep(self.gap).await;
        self.gap = (self.gap * 3 / 2).min(LONGEST_RETRY_GAP);
    }
}
