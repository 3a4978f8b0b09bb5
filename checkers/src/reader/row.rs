//! One line of a history as a flat struct, and its conversion to an [`Entry`].
//! A tagged enum would make serde buffer every line as a tree, and lose the column of an error.

use std::collections::BTreeMap;
use std::fmt;
use std::marker::PhantomData;

use serde::Deserialize;
use serde::de::value::{self, MapAccessDeserializer, SeqAccessDeserializer, StrDeserializer};
use serde::de::{self, DeserializeOwned, Deserializer, MapAccess, SeqAccess, Visitor};

use crate::entry::{Entry, Envelope, Impact, StartFailure};
use crate::history::{
    AccountId, Event, Function, Inspection, Kind, Leg, Message, Micros, Name, Op, Phase, Reply,
    Settled, Txn, What,
};
use crate::verdict::Gap;

/// Every field that any event may have.
#[derive(Deserialize)]
#[serde(expecting = "an event: an object with `t` and `type`")]
pub(super) struct Row {
    t: Micros,
    #[serde(rename = "type")]
    kind: Kind,
    phase: Option<Phase>,
    client: Option<u32>,
    txn: Option<Txn>,
    f: Option<Function>,
    legs: Option<Vec<Leg>>,
    value: Option<Shape<Name, BTreeMap<AccountId, i64>>>,
    last: Option<BTreeMap<AccountId, Option<Txn>>>,
    error: Option<String>,
    id: Option<u32>,
    fault: Option<Name>,
    nodes: Option<Shape<Vec<Name>, BTreeMap<Name, Inspection>>>,
    detail: Option<String>,
    node: Option<Name>,
    status: Option<String>,
    provoked: Option<bool>,
    cause: Option<String>,
    unread: Option<BTreeMap<Name, String>>,
    stable: Option<bool>,
    locked: Option<Vec<AccountId>>,
    text: Option<String>,
    from: Option<Name>,
    to: Option<Name>,
    #[serde(rename = "kind")]
    message_kind: Option<Name>,
    sent: Option<Micros>,
    #[serde(default)]
    lost: bool,
    file: Option<Name>,
    began: Option<Micros>,
    impact: Option<Box<Impact>>,
    failure: Option<StartFailure>,
    gap: Option<Gap>,
    via: Option<Box<Envelope>>,
    driver: Option<Box<Name>>,
}

impl Row {
    /// A line of the first release has no typed facts, so they are recovered from its wording.
    pub fn into_entry(mut self) -> Result<Entry, String> {
        Ok(match (self.kind, self.impact.take(), self.failure, self.gap) {
            (Kind::Fault, Some(impact), ..) => Entry::fault(self.into_event()?, *impact),
            (Kind::StartFailed, _, Some(why), _) => Entry::start_failed(self.into_event()?, why),
            (Kind::Note, .., Some(gap)) => Entry::gap(self.into_event()?, gap),
            (Kind::Message, ..) => {
                Entry { via: self.via.take(), ..Entry::bare(self.into_event()?) }
            }
            (Kind::Invoke, ..) => {
                Entry { driver: self.driver.take(), ..Entry::bare(self.into_event()?) }
            }
            _ => self.into_event()?.into(),
        })
    }

    /// Fails with the cause if a field that this type of event needs is absent or misshapen.
    fn into_event(self) -> Result<Event, String> {
        macro_rules! need {
            ($field:ident) => {
                self.$field.ok_or(concat!("missing field `", stringify!($field), "`"))?
            };
        }
        let t = self.t;
        let what = match self.kind {
            Kind::Phase => What::Phase { phase: need!(phase) },
            Kind::Invoke => What::Invoke {
                client: need!(client),
                txn: need!(txn),
                op: match need!(f) {
                    Function::Transfer => Op::Transfer { legs: need!(legs) },
                    Function::Read => Op::Read,
                },
            },
            Kind::Ok => What::Ok(self.into_reply()?),
            Kind::Fail => What::Fail(self.into_reply()?),
            Kind::Info => What::Info(self.into_reply()?),
            Kind::Fault => What::Fault {
                id: need!(id),
                fault: need!(fault),
                nodes: need!(nodes).plain("`nodes` must be a list of names")?,
                detail: self.detail.unwrap_or_default(),
            },
            Kind::Heal => What::Heal { id: need!(id) },
            Kind::Missed => What::Missed { id: need!(id), fault: need!(fault) },
            Kind::Message => What::Message(Message {
                from: need!(from),
                to: need!(to),
                kind: self.message_kind.ok_or("missing field `kind`")?,
                txn: self.txn,
                sent: need!(sent),
                lost: self.lost,
                text: self.text.unwrap_or_default(),
            }),
            Kind::Sync => What::Sync { node: need!(node), file: need!(file) },
            Kind::Start => What::Start { node: need!(node) },
            Kind::Ready => What::Ready { node: need!(node) },
            Kind::Exit => {
                What::Exit { node: need!(node), status: need!(status), provoked: need!(provoked) }
            }
            Kind::StartFailed => What::StartFailed { node: need!(node), cause: need!(cause) },
            Kind::Vote => {
                What::Vote { node: need!(node), txn: need!(txn), value: word(need!(value))? }
            }
            Kind::Decide => {
                What::Decide { node: need!(node), txn: need!(txn), value: word(need!(value))? }
            }
            Kind::State => {
                What::State { node: need!(node), txn: need!(txn), value: word(need!(value))? }
            }
            Kind::CaughtUp => What::CaughtUp,
            Kind::Survey => What::Survey {
                began: need!(began),
                nodes: need!(nodes).object("`nodes` must map names to inspections")?,
            },
            Kind::Bypass => What::Bypass { detail: self.detail.unwrap_or_default() },
            Kind::Settled => What::Settled(Settled {
                nodes: need!(nodes).object("`nodes` must map names to inspections")?,
                unread: self.unread.unwrap_or_default(),
                stable: need!(stable),
                locked: self.locked.unwrap_or_default(),
            }),
            Kind::Note => What::Note { text: need!(text) },
        };
        Ok(Event { t, what })
    }

    fn into_reply(self) -> Result<Reply, &'static str> {
        let balances =
            self.value.map(|value| value.object("`value` must map accounts to balances"));
        Ok(Reply {
            client: self.client.ok_or("missing field `client`")?,
            txn: self.txn.ok_or("missing field `txn`")?,
            value: balances.transpose()?,
            last: self.last,
            error: self.error,
        })
    }
}

fn word<T: DeserializeOwned, O>(value: Shape<Name, O>) -> Result<T, String> {
    let word = value.plain("`value` must be a word")?;
    T::deserialize(StrDeserializer::<value::Error>::new(&word)).map_err(|error| error.to_string())
}

/// A field that is an object in some events, and a string or a list in others.
enum Shape<P, O> {
    Plain(P),
    Object(O),
}

impl<P, O> Shape<P, O> {
    fn plain(self, otherwise: &'static str) -> Result<P, &'static str> {
        match self {
            Self::Plain(plain) => Ok(plain),
            Self::Object(_) => Err(otherwise),
        }
    }

    fn object(self, otherwise: &'static str) -> Result<O, &'static str> {
        match self {
            Self::Object(object) => Ok(object),
            Self::Plain(_) => Err(otherwise),
        }
    }
}

impl<'de, P: Deserialize<'de>, O: Deserialize<'de>> Deserialize<'de> for Shape<P, O> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ShapeVisitor(PhantomData))
    }
}

struct ShapeVisitor<P, O>(PhantomData<(P, O)>);

impl<'de, P: Deserialize<'de>, O: Deserialize<'de>> Visitor<'de> for ShapeVisitor<P, O> {
    type Value = Shape<P, O>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string, a list or an object")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
        P::deserialize(StrDeserializer::new(text)).map(Shape::Plain)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Self::Value, A::Error> {
        P::deserialize(SeqAccessDeserializer::new(items)).map(Shape::Plain)
    }

    fn visit_map<A: MapAccess<'de>>(self, entries: A) -> Result<Self::Value, A::Error> {
        O::deserialize(MapAccessDeserializer::new(entries)).map(Shape::Object)
    }
}
