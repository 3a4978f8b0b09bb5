//! The two networks that a case can choose from: one that promises nothing, and one that fails
//! only when a node does.

use super::steps::{InputId, NodeIndex};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Delivery {
    /// Whatever was sent may arrive at any time, any number of times, or never.
    Lossy,
    /// Each connection delivers once and in order. What a crashed node had sent may arrive late
    /// or never, and `Disconnected` is only ever about a peer that crashed.
    Ordered,
}

/// From one node to another.
pub(super) type Link = (u8, u8);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct InFlight {
    link: Link,
    /// How often the sender has crashed since it sent this. Each restart has its own connection.
    age: u8,
    pub input: InputId,
}

/// Every message ever sent, sorted by its id.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Sent(pub Vec<InputId>);

impl Sent {
    pub fn contains(&self, input: InputId) -> bool {
        self.0.contains(&input)
    }

    pub fn insert(&mut self, input: InputId) {
        if let Err(index) = self.0.binary_search(&input) {
            self.0.insert(index, input);
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Connections {
    /// By connection, and oldest first within each.
    flights: Vec<InFlight>,
    open: Vec<Link>,
    /// Closed or refused, and the sender has yet to notice.
    pub broken: Vec<Link>,
}

impl Connections {
    pub fn send(&mut self, from: NodeIndex, to: NodeIndex, input: InputId, is_up: bool) {
        let link = (from as u8, to as u8);
        if !is_up || self.broken.contains(&link) {
            return add(&mut self.broken, link);
        }
        add(&mut self.open, link);
        let index = self.flights.partition_point(|flight| (flight.link, flight.age) <= (link, 0));
        self.flights.insert(index, InFlight { link, age: 0, input });
    }

    /// The next message of each connection, with its index.
    pub fn heads(&self) -> impl Iterator<Item = (usize, InputId)> {
        let connection = |index: usize| (self.flights[index].link, self.flights[index].age);
        (0..self.flights.len())
            .filter(move |&index| index == 0 || connection(index - 1) != connection(index))
            .map(|index| (index, self.flights[index].input))
    }

    pub fn take(&mut self, index: usize) {
        self.flights.remove(index);
    }

    pub fn crash(&mut self, place: NodeIndex) {
        let node = place as u8;
        self.flights.retain_mut(|flight| {
            flight.age += u8::from(flight.link.0 == node);
            flight.link.1 != node
        });
        self.broken.retain(|link| link.0 != node);
        for link in self.open.extract_if(.., |link| link.0 == node || link.1 == node) {
            if link.1 == node {
                add(&mut self.broken, link);
            }
        }
    }
}

fn add(links: &mut Vec<Link>, link: Link) {
    if let Err(index) = links.binary_search(&link) {
        links.insert(index, link);
    }
}

#[test]
fn message_sent_after_a_restart_can_overtake_an_earlier_one() {
    let mut connections = Connections::default();
    connections.send(0, 1, 10, true);
    connections.send(0, 1, 11, true);
    assert_eq!(connections.heads().collect::<Vec<_>>(), [(0, 10)]);
    connections.crash(0);
    connections.send(0, 1, 12, true);
    assert_eq!(connections.heads().collect::<Vec<_>>(), [(0, 12), (1, 10)]);
}

#[test]
fn only_nodes_that_send_to_a_crashed_one_are_disconnected() {
    let mut connections = Connections::default();
    connections.send(1, 0, 10, true);
    connections.send(0, 2, 11, true);
    connections.crash(0);
    assert_eq!(connections.broken, [(1, 0)]);
    connections.send(2, 0, 12, false);
    assert_eq!(connections.broken, [(1, 0), (2, 0)]);
    assert_eq!(connections.heads().collect::<Vec<_>>(), [(0, 11)]);
}
