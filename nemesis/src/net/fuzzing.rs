//! A connection's framer without its sockets, for the target in `fuzz/`. No other build has this.

use std::rc::Rc;

use super::flow::Flow;
use super::framer::Framer;
use crate::Wire;

pub struct Connection {
    framer: Framer,
    flows: [Flow; 2],
}

impl Connection {
    pub fn new(wire: Wire) -> Self {
        Self {
            framer: Framer::new(Rc::new(wire).decoder(), Rc::default()),
            flows: Default::default(),
        }
    }

    /// One read from a sender that has so far received `received` bytes.
    pub fn feed(&mut self, side: usize, bytes: &[u8], received: u64) {
        self.framer.feed(side, bytes, received, &mut self.flows);
    }

    /// Lets the wait for the end of a message run out, if the framer has asked for one.
    pub fn stall(&mut self, side: usize) {
        if self.framer.stalls_at(side).is_some() {
            self.framer.flush(side, &mut self.flows[side]);
        }
    }

    /// Takes the bytes of each frame that is ready.
    pub fn frames(&mut self, side: usize) -> Vec<Vec<u8>> {
        self.flows[side].truncate(0).into_iter().map(|frame| frame.bytes().to_vec()).collect()
    }
}
