//! Groups the raw bytes that one side sends into bursts, by their timing.

use std::rc::Rc;
use std::time::{Duration, Instant};

use crate::framing::{Bursts, Label};
use crate::net::flow::{Body, Frame};

/// Raw bytes continue a burst if they follow this closely and the sender received nothing between.
const BURST_GAP: Duration = Duration::from_millis(2);

#[derive(Default)]
pub struct Grouper {
    side: usize,
    /// What gives each burst its class, if they get one.
    bursts: Option<Rc<Bursts>>,
    /// When the last bytes came, and how much their sender had received by then.
    last: Option<(Instant, u64)>,
}

impl Grouper {
    pub fn new(side: usize, bursts: Rc<Bursts>) -> Self {
        Self { side, bursts: Some(bursts), last: None }
    }

    pub fn stop_classing(&mut self) {
        self.bursts = None;
    }

    /// The frame has a label if it begins a burst.
    pub fn frame(&mut self, bytes: Vec<u8>, received: u64) -> Frame {
        let mut frame = Frame::new(Body::Bytes(bytes), None);
        let continues =
            |(at, then): (Instant, u64)| then == received && frame.sent - at < BURST_GAP;
        if !self.last.replace((frame.sent, received)).is_some_and(continues) {
            let classed = self.bursts.as_ref().map(|it| it.label(self.side, frame.bytes()));
            frame.label = Some(classed.unwrap_or_else(Label::burst));
        }
        frame
    }
}
