//! Decides whether memory allows one more cluster. One too many would have the kernel kill a node,
//! which would read as the node's own crash.

/// What a process is taken to need until a cluster has been seen to start.
const GUESS_PER_PROCESS: u64 = 256 << 20;
/// One of so many parts of the memory that was free at first is left for clusters to grow into.
const RESERVE_PARTS: u64 = 3;

/// All figures are in bytes.
pub struct Memory {
    free_at_first: u64,
    guess: u64,
    /// What a cluster that is up was last seen to take.
    per_cluster: Option<u64>,
}

impl Memory {
    /// A cluster has so many `processes`.
    pub fn new(free: u64, processes: usize) -> Self {
        Self { free_at_first: free, guess: GUESS_PER_PROCESS * processes as u64, per_cluster: None }
    }

    /// Puts all that has gone since the beginning down to the clusters that are `up`.
    pub fn observe(&mut self, free: u64, up: usize) {
        self.per_cluster = self.free_at_first.saturating_sub(free).checked_div(up as u64);
    }

    /// The clusters that are `starting` have yet to take their share.
    pub fn allows_another(&self, free: u64, starting: usize) -> bool {
        let needed = self.per_cluster.unwrap_or(self.guess) * (starting as u64 + 1);
        free >= self.free_at_first / RESERVE_PARTS + needed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: u64 = 1 << 20;

    #[test]
    fn clusters_are_let_in_while_their_measured_size_fits() {
        let mut memory = Memory::new(1800 * MIB, 4);
        assert!(!memory.allows_another(1800 * MIB, 1), "two of unknown size would start at once");
        memory.observe(1400 * MIB, 1);
        assert!(memory.allows_another(1400 * MIB, 1));
        assert!(!memory.allows_another(1400 * MIB, 2));
        assert!(!memory.allows_another(900 * MIB, 0));
    }
}
