//! One proxied connection: its two sockets, its two flows, and the ways in which it can break.
//! Side 0 is the caller. Flow `n` carries what side `n` sends.

mod delivery;
mod intake;

use std::cell::RefCell;
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use tokio::net::TcpStream;
use tokio::time::Sleep;

use super::flow::{Body, Flow, Frame};
use super::framer::Framer;
use super::route::Route;
use super::syncs::is_readable;
use super::{Message, Net, NetEvent};
use crate::framing::{Bursts, Label};
use crate::points::Moment;
use crate::{Name, Site, Wire};

type Dial = Pin<Box<dyn Future<Output = io::Result<TcpStream>>>>;

pub struct Connection {
    id: u64,
    pub ends: [usize; 2],
    route: Route,
    pub flows: [Flow; 2],
    framer: Framer,
    sockets: [Option<TcpStream>; 2],
    /// A write to this side met a reset. Linux reports it once, so a read now sees a plain close.
    was_reset: [bool; 2],
    dial: Option<Dial>,
    /// Set for the earliest time that anything waits for.
    timer: Option<Pin<Box<Sleep>>>,
    waker: Option<Waker>,
}

impl Connection {
    pub fn start(
        net: &Rc<Net>,
        ends: [usize; 2],
        route: Route,
        wire: &Rc<Wire>,
        bursts: &Rc<Bursts>,
        caller: std::net::TcpStream,
    ) -> io::Result<()> {
        caller.set_nonblocking(true)?;
        let id = net.fresh_id();
        let mut connection = Self {
            id,
            ends,
            route,
            flows: Default::default(),
            framer: Framer::new(wire.decoder(), Rc::clone(bursts)),
            sockets: [Some(TcpStream::from_std(caller)?), None],
            was_reset: [false; 2],
            dial: None,
            timer: None,
            waker: None,
        };
        connection.flows[0].push(Frame::new(Body::Connect, None));
        let connection = Rc::new(RefCell::new(connection));
        net.connections.borrow_mut().insert(id, Rc::clone(&connection));
        let net = Rc::clone(net);
        tokio::task::spawn_local(async move {
            std::future::poll_fn(|cx| connection.borrow_mut().poll(cx, &net)).await;
            net.connections.borrow_mut().remove(&id);
        });
        Ok(())
    }

    pub fn wake(&self) {
        if let Some(waker) = &self.waker {
            waker.wake_by_ref();
        }
    }

    /// The sender and receiver of flow `side`.
    pub fn names<'a>(&self, side: usize, net: &'a Net) -> [&'a Name; 2] {
        [side, 1 - side].map(|side| &net.ends[self.ends[side]].name)
    }

    pub fn is_drained(&self) -> bool {
        self.flows.iter().all(|flow| flow.frames.is_empty())
    }

    pub fn has_unread_from(&self, end: usize) -> bool {
        let Some(side) = self.ends.iter().position(|&own| own == end) else { return false };
        let is_open = self.flows[side].wants_bytes();
        self.dial.is_some() || (is_open && self.sockets[side].as_ref().is_some_and(is_readable))
    }

    pub fn drop_message(&mut self, side: usize, net: &Net) -> Option<()> {
        let frame = self.flows[side].drop_message()?;
        self.report(side, frame, false, net);
        Some(())
    }

    /// Breaks the connection at both ends.
    pub fn reset(&mut self, net: &Net) {
        for side in 0..2 {
            self.abort(side, net);
        }
        self.wake();
    }

    /// Delivers what is in flight from `side`, and the first half of the frame after that.
    pub fn deliver_half(&mut self, side: usize) {
        let flow = &self.flows[side];
        let mut bytes = Vec::new();
        for (index, frame) in flow.frames.iter().enumerate().take(flow.in_flight + 1) {
            let whole = frame.bytes();
            bytes.extend(if index < flow.in_flight { whole } else { &whole[..whole.len() / 2] });
        }
        if let Some(socket) = &self.sockets[1 - side] {
            let _ = socket.try_write(&bytes[flow.written.min(bytes.len())..]);
        }
    }

    /// Resets the socket of an end that has exited, and closes the connection towards its peer.
    pub fn mark_down(&mut self, end: usize, net: &Net) {
        if let Some(side) = self.ends.iter().position(|&own| own == end) {
            self.framer.discard(side);
            self.abort(side, net);
            self.lose(side, self.flows[side].in_flight, net);
            let mut close = Frame::new(Body::Close, None);
            close.offered = true;
            self.flows[side].push(close);
            self.wake();
        }
    }

    /// Resets one side's socket. Nothing reaches that side any more.
    fn abort(&mut self, side: usize, net: &Net) {
        if let Some(socket) = self.sockets[side].take() {
            let _ = socket.set_zero_linger();
        }
        if side == 1 {
            self.dial = None;
        }
        self.abandon_flow(1 - side, net);
    }

    /// Gives up on a flow whose receiver is gone.
    fn abandon_flow(&mut self, side: usize, net: &Net) {
        self.lose(side, 0, net);
        self.flows[side].receiver_gone = true;
    }

    fn lose(&mut self, side: usize, kept: usize, net: &Net) {
        for frame in self.flows[side].truncate(kept) {
            self.report(side, frame, false, net);
        }
    }

    fn poll(&mut self, cx: &mut Context, net: &Rc<Net>) -> Poll<()> {
        self.waker.get_or_insert_with(|| cx.waker().clone());
        let mut moved = true;
        while moved {
            moved = false;
            for side in 0..2 {
                moved |= self.read(side, cx, net);
                while !net.points.is_frozen()
                    && (self.deliver(side, cx, net) || self.put_in_flight(side, net))
                {
                    moved = true;
                }
            }
        }
        if self.flows.iter().all(Flow::is_finished) { Poll::Ready(()) } else { Poll::Pending }
    }

    /// Whether `time` has passed. If not, the connection is polled again by then.
    fn is_due(&mut self, time: Instant, cx: &mut Context) -> bool {
        if time <= Instant::now() {
            return true;
        }
        self.timer.take_if(|timer| timer.is_elapsed() || timer.deadline() > time.into());
        let timer =
            self.timer.get_or_insert_with(|| Box::pin(tokio::time::sleep_until(time.into())));
        if timer.as_mut().poll(cx).is_ready() {
            cx.waker().wake_by_ref();
        }
        false
    }

    /// Describes a frame to the triggers, or gives `None` if none is armed.
    fn moment<'a>(
        &self,
        side: usize,
        frame: &'a Frame,
        before: bool,
        net: &'a Net,
    ) -> Option<Moment<'a>> {
        let (occasion, kind) = frame.occasion().filter(|_| net.points.is_armed())?;
        let [from, to] = self.names(side, net).map(Name::as_str);
        let txn = frame.label.as_ref().and_then(|label| label.txn);
        let refines = frame.label.as_ref().and_then(|label| label.refines.as_deref());
        let site = Some(Site { connection: self.id, side });
        Some(Moment { before, occasion, from, to, kind, refines, txn, site })
    }

    /// Tells the observer of a frame. A raw link has few points, so connect and close count too.
    fn report(&self, side: usize, frame: Frame, delivered: bool, net: &Net) {
        let (Label { kind, refines, txn, is_error, stream, text }, bytes) =
            match (frame.body, frame.label) {
                (Body::Bytes(bytes), Some(label)) => (label, bytes),
                (Body::Bytes(_), None) => return,
                _ if !self.framer.is_raw() => return,
                (Body::Connect, _) => (Label::named("connect"), Vec::new()),
                _ => (Label::named("close"), Vec::new()),
            };
        let [from, to] = self.names(side, net).map(Name::clone);
        let message = Message {
            from,
            to,
            kind,
            refines,
            txn,
            bytes,
            sent: frame.sent,
            delivered,
            connection: self.id,
            stream,
            is_reply: side == 1,
            is_error,
            text,
        };
        (net.observer)(NetEvent::Message(message));
    }
}
