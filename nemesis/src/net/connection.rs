//! One proxied connection: it moves frames between two sockets as the rules and points allow.
//! Side 0 is the caller. Flow `n` carries what side `n` sends.

use std::cell::RefCell;
use std::io::{self, IoSlice};
use std::net::Ipv4Addr;
use std::os::fd::AsRawFd;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use nix::sys::socket::{self, sockopt};
use rand::Rng;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::Sleep;

use super::flow::{Body, Flow, Frame};
use super::framer::Framer;
use super::syncs::is_readable;
use super::{Message, Net, Sighting};
use crate::Site;
use crate::framing::Label;
use crate::points::Moment;

/// The most frames that one write carries.
const BATCH_FRAMES: usize = 32;
/// The pause between the pieces of a split write.
const SPLIT_GAP: Duration = Duration::from_millis(1);

type Dial = Pin<Box<dyn Future<Output = io::Result<TcpStream>>>>;

pub struct Connection {
    id: u64,
    pub ends: [usize; 2],
    pub flows: [Flow; 2],
    framer: Framer,
    sockets: [Option<TcpStream>; 2],
    dial: Option<Dial>,
    /// Set for the earliest time that anything waits for.
    timer: Option<Pin<Box<Sleep>>>,
    waker: Option<Waker>,
}

impl Connection {
    pub fn start(net: &Rc<Net>, ends: [usize; 2], caller: std::net::TcpStream) -> io::Result<()> {
        caller.set_nonblocking(true)?;
        let id = net.fresh_id();
        let mut connection = Self {
            id,
            ends,
            flows: Default::default(),
            framer: Framer::new(
                net.ends[ends[1]].server.as_ref().and_then(|(_, wire)| wire.decoder()),
            ),
            sockets: [Some(TcpStream::from_std(caller)?), None],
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

    pub fn is_drained(&self) -> bool {
        self.flows.iter().all(|flow| flow.frames.is_empty())
    }

    pub fn has_unread_from(&self, end: usize) -> bool {
        let Some(side) = self.ends.iter().position(|&own| own == end) else { return false };
        let is_open = self.flows[side].wants_bytes();
        self.dial.is_some() || (is_open && self.sockets[side].as_ref().is_some_and(is_readable))
    }

    pub fn drop_message(&mut self, side: usize, net: &Net) -> Option<()> {
        let frame = self.flows[side].take_message()?;
        self.tell(side, frame, false, net);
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
    pub fn leak_half(&mut self, side: usize) {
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

    /// Cuts a dead end loose, if it is one of this connection's.
    pub fn bury(&mut self, end: usize, net: &Net) {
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
            let at_once = libc::linger { l_onoff: 1, l_linger: 0 };
            let _ = socket::setsockopt(&socket, sockopt::Linger, &at_once);
        }
        if side == 1 {
            self.dial = None;
        }
        self.block_up(1 - side, net);
    }

    /// Gives up on a flow whose receiver is gone.
    fn block_up(&mut self, side: usize, net: &Net) {
        self.lose(side, 0, net);
        self.flows[side].dead_end = true;
    }

    fn lose(&mut self, side: usize, kept: usize, net: &Net) {
        for frame in self.flows[side].cut(kept) {
            self.tell(side, frame, false, net);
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
                    && (self.deliver(side, cx, net) || self.launch(side, net))
                {
                    moved = true;
                }
            }
        }
        if self.flows.iter().all(Flow::is_finished) { Poll::Ready(()) } else { Poll::Pending }
    }

    fn read(&mut self, side: usize, cx: &mut Context, net: &Rc<Net>) -> bool {
        let Some(socket) = self.sockets[side].as_mut().filter(|_| self.flows[side].wants_bytes())
        else {
            return false;
        };
        let mut scratch = net.scratch.borrow_mut();
        let mut buffer = ReadBuf::new(&mut scratch);
        let [sender, receiver] = [side, 1 - side].map(|side| &net.ends[self.ends[side]]);
        let ending = match Pin::new(socket).poll_read(cx, &mut buffer) {
            Poll::Pending
                if self.framer.stalls_at(side).is_some_and(|at| self.has_come(at, cx)) =>
            {
                None
            }
            Poll::Pending => return false,
            Poll::Ready(Err(_)) => Some(Body::Reset),
            Poll::Ready(Ok(())) if buffer.filled().is_empty() => Some(Body::Close),
            Poll::Ready(Ok(())) => {
                if !self.framer.feed(side, buffer.filled(), sender.received.get(), &mut self.flows)
                {
                    (net.observer)(Sighting::Unparsed {
                        from: sender.name.clone(),
                        to: receiver.name.clone(),
                    });
                }
                // A starting node that speaks must not be refused when its peer calls back.
                if let Err(error) = net.probe(self.ends[side]) {
                    net.trouble("listen", &error);
                }
                return true;
            }
        };
        self.framer.flush(side, &mut self.flows[side]);
        if let Some(body) = ending {
            self.flows[side].push(Frame::new(body, None));
        }
        true
    }

    /// Whether the time has come. If not, the connection is polled again by then.
    fn has_come(&mut self, time: Instant, cx: &mut Context) -> bool {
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

    /// Puts waiting frames in flight: singly while a trigger is armed, so that a point falls
    /// after the delivery of everything before it.
    fn launch(&mut self, side: usize, net: &Net) -> bool {
        let lag = net.rules.borrow().lag(self.ends[side], self.ends[1 - side]);
        let mut launched = false;
        while let Some(frame) = self.flows[side].waiting() {
            if !frame.offered {
                let frame = &self.flows[side].frames[self.flows[side].in_flight];
                if let Some(moment) = self.moment(side, frame, true, net) {
                    if net.points.withholds(&moment) {
                        break;
                    }
                    net.points.offer(&moment);
                }
                self.flows[side].waiting().into_iter().for_each(|frame| frame.offered = true);
                if net.points.is_frozen() {
                    break;
                }
            }
            self.flows[side].launch(lag, &mut *net.rng.borrow_mut());
            launched = true;
            if net.points.is_armed() {
                break;
            }
        }
        launched
    }

    fn deliver(&mut self, side: usize, cx: &mut Context, net: &Net) -> bool {
        if !self.may_deliver(side, cx, net) {
            return false;
        }
        match self.flows[side].frames[0].body {
            Body::Bytes(_) => return self.write(side, cx, net),
            Body::Connect => return self.connect(cx, net),
            Body::Close => {
                if let Some(socket) = &self.sockets[1 - side] {
                    let _ = socket::shutdown(socket.as_raw_fd(), socket::Shutdown::Write);
                }
                self.delivered(side, net);
            }
            Body::Reset => {
                self.delivered(side, net);
                self.abort(1 - side, net);
                self.block_up(1 - side, net);
            }
        }
        true
    }

    /// Whether the first frame may go now. If it must wait for a time, this sets the timer.
    fn may_deliver(&mut self, side: usize, cx: &mut Context, net: &Net) -> bool {
        let (flow, rules) = (&self.flows[side], net.rules.borrow());
        let (from, to) = (self.ends[side], self.ends[1 - side]);
        let Some(frame) = flow.frames.front().filter(|_| flow.in_flight > 0) else { return false };
        if rules.blocks(from, to) || frame.held_by.is_some_and(|rule| rules.is_in_force(rule)) {
            return false;
        }
        frame.due.filter(|_| rules.lag(from, to).is_some()).is_none_or(|due| self.has_come(due, cx))
    }

    fn connect(&mut self, cx: &mut Context, net: &Net) -> bool {
        let port = net.ends[self.ends[1]].server.as_ref().map_or(0, |(port, _)| *port);
        let dial = self
            .dial
            .get_or_insert_with(|| Box::pin(TcpStream::connect((Ipv4Addr::LOCALHOST, port))));
        let Poll::Ready(outcome) = dial.as_mut().poll(cx) else { return false };
        self.dial = None;
        match outcome {
            Ok(socket) => {
                let _ = socket.set_nodelay(true);
                self.sockets[1] = Some(socket);
                self.delivered(0, net);
            }
            Err(error) => {
                use io::ErrorKind::{BrokenPipe, ConnectionRefused, ConnectionReset, TimedOut};
                if !matches!(
                    error.kind(),
                    ConnectionRefused | ConnectionReset | BrokenPipe | TimedOut
                ) {
                    net.trouble("connect", &error);
                }
                self.reset(net);
            }
        }
        true
    }

    fn write(&mut self, side: usize, cx: &mut Context, net: &Net) -> bool {
        let flow = &mut self.flows[side];
        let Some(socket) = &mut self.sockets[1 - side] else { return false };
        let lag = net.rules.borrow().lag(self.ends[side], self.ends[1 - side]);
        let split = lag.is_some_and(|lag| lag.split) && flow.written == 0;
        let mut first = &flow.frames[0].bytes()[flow.written..];
        if split {
            first = &first[..net.rng.borrow_mut().random_range(1..=first.len())];
        }
        let mut slices = [IoSlice::new(first); BATCH_FRAMES];
        let mut count = 1;
        if lag.is_none() && !net.points.is_armed() {
            let more = flow.frames.range(1..flow.in_flight.min(BATCH_FRAMES));
            for frame in
                more.take_while(|frame| frame.held_by.is_none() && !frame.bytes().is_empty())
            {
                slices[count] = IoSlice::new(frame.bytes());
                count += 1;
            }
        }
        let outcome = match count {
            1 => Pin::new(socket).poll_write(cx, first),
            _ => Pin::new(socket).poll_write_vectored(cx, &slices[..count]),
        };
        match outcome {
            Poll::Pending => return false,
            Poll::Ready(Err(_)) => self.block_up(side, net),
            Poll::Ready(Ok(length)) => {
                if split {
                    flow.frames[0].due = Some(Instant::now() + SPLIT_GAP);
                }
                self.advance(side, length, net);
            }
        }
        true
    }

    /// Accounts for `length` more bytes having reached the receiver.
    fn advance(&mut self, side: usize, mut length: usize, net: &Net) {
        let received = &net.ends[self.ends[1 - side]].received;
        received.set(received.get() + length as u64);
        while length > 0 {
            let flow = &mut self.flows[side];
            let left = flow.frames[0].bytes().len() - flow.written;
            if length < left {
                flow.written += length;
                return;
            }
            length -= left;
            self.delivered(side, net);
        }
    }

    fn delivered(&mut self, side: usize, net: &Net) {
        if let Some(frame) = self.flows[side].pop() {
            if let Some(moment) = self.moment(side, &frame, false, net) {
                net.points.offer(&moment);
            }
            self.tell(side, frame, true, net);
        }
    }

    /// How the points see a frame, if any is armed.
    fn moment<'a>(
        &self,
        side: usize,
        frame: &'a Frame,
        before: bool,
        net: &'a Net,
    ) -> Option<Moment<'a>> {
        let (occasion, kind) = frame.occasion().filter(|_| net.points.is_armed())?;
        let [from, to] = [side, 1 - side].map(|side| net.ends[self.ends[side]].name.as_str());
        let txn = frame.label.as_ref().and_then(|label| label.txn);
        Some(Moment {
            before,
            occasion,
            from,
            to,
            kind,
            txn,
            site: Some(Site { connection: self.id, side }),
        })
    }

    fn tell(&self, side: usize, frame: Frame, delivered: bool, net: &Net) {
        if let Frame { label: Some(Label { kind, txn }), body: Body::Bytes(bytes), sent, .. } =
            frame
        {
            let [from, to] = [side, 1 - side].map(|side| net.ends[self.ends[side]].name.clone());
            (net.observer)(Sighting::Message(Message {
                from,
                to,
                kind,
                txn,
                bytes,
                sent,
                delivered,
            }));
        }
    }
}
