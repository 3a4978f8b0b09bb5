//! The steps `proxies` and `framing`: traffic goes where faults can reach it, and is cut into
//! messages that have names.

use std::collections::{BTreeMap, BTreeSet};

use indoubt_checkers::{Message, Name, What};
use indoubt_nemesis::{Framing, Wire};

use super::finding::{Finding, Outcome, Passed, listed};
use crate::cluster::Cluster;
use crate::system::Network;

/// The kinds of framed messages that do not say what they are.
const PLAIN_KINDS: [&str; 3] = ["message", "reply", "reply error"];

pub fn proxies(cluster: &Cluster, history: &[What]) -> Outcome {
    if let Some(What::Bypass { detail }) =
        history.iter().find(|what| matches!(what, What::Bypass { .. }))
    {
        let change = match cluster.system.network {
            Network::Proxied => {
                "Set network = \"virtual\" at the top of the file, and any address will do. Or else \
                 a driver must use the `addr` that its own `open` gave, and a node those in {peers} \
                 or {addr:NODE}. A node that tells others its address must tell them {advertise}, \
                 and never {port}."
            }
            Network::Virtual => {
                "Nodes and drivers must call a node by TCP, at its {host} or at `localhost`, and \
                 from a process that may be traced. Name a port in the node's `port` or `ports` if \
                 another server of this machine has it too."
            }
        };
        return Err(Finding::new(detail, format!("No fault can reach that traffic. {change}")));
    }
    let pairs: BTreeSet<_> = messages(history)
        .map(|Message { from, to, .. }| format!("{}-{}", from.min(to), from.max(to)))
        .collect();
    Ok(Passed::new(format!("traffic seen on {}", listed(pairs))))
}

pub fn framing(cluster: &Cluster, history: &[What]) -> Passed {
    let (raw, framed): (Vec<&Message>, Vec<&Message>) =
        messages(history).partition(|message| is_raw(message));
    let kinds: BTreeSet<&Name> = framed.iter().map(|message| &message.kind).collect();
    let summary = match kinds.is_empty() {
        true => "raw bytes: faults are aimed at bursts".into(),
        false => format!("messages: {}", listed(kinds)),
    };
    let notes = history.iter().filter_map(|what| match what {
        What::Note { text } => Some(Finding::new(
            text,
            "See docs/testing/framings.md, and \"Events\" in docs/testing/driver.md. Runs work \
             meanwhile, with a blunter aim and a plainer report.",
        )),
        _ => None,
    });
    Passed::new(summary)
        .warning(notes)
        .warning(better_framings(cluster, &raw))
        .warning(absent_fields(cluster, &framed))
}

fn messages(history: &[What]) -> impl Iterator<Item = &Message> {
    history.iter().filter_map(|what| match what {
        What::Message(message) => Some(message),
        _ => None,
    })
}

/// A connect, a close, or a burst of any class.
fn is_raw(message: &Message) -> bool {
    !message.carries_bytes() || message.kind.split(' ').next() == Some("burst")
}

fn wire_of<'a>(cluster: &'a Cluster, name: &Name) -> Option<&'a Wire> {
    cluster.system.nodes.iter().find(|node| node.name == *name).map(|node| &node.wire)
}

/// One warning for each framing that would fit bytes which now pass as raw.
fn better_framings(cluster: &Cluster, raw: &[&Message]) -> Vec<Finding> {
    let mut fits: BTreeMap<&str, (BTreeSet<&Name>, &str)> = BTreeMap::new();
    for message in raw {
        let Some((framing, from_server)) = recognise(&message.text) else { continue };
        let is_call = |call: &&Message| {
            call.kind == "connect" && call.from == message.from && call.to == message.to
        };
        let server = if from_server { &message.from } else { &message.to };
        // Where a framing is set, raw bytes are junk if no raw connection was made.
        let is_unframed = wire_of(cluster, server).is_some_and(|wire| match wire.framing {
            Framing::Raw => from_server || raw.iter().any(is_call),
            set => {
                serde_json::from_value::<Framing>(framing.into()).ok() != Some(set)
                    && !raw.iter().any(is_call)
            }
        });
        if is_unframed {
            fits.entry(framing).or_insert((BTreeSet::new(), &message.text)).0.insert(server);
        }
    }
    let warning = |(framing, (nodes, sample)): (&str, (_, &str))| {
        let fields = match framing {
            "json-lines" | "length-prefixed" => ", with `kind` and `txn` naming its fields",
            _ => "",
        };
        let change = format!(
            "Set framing = \"{framing}\" under [wire], or for just that node or port{fields}. Faults can \
             then be aimed at single messages, and reports name them."
        );
        let nodes = listed(nodes);
        let seen = format!("the traffic of {nodes} passes as raw bytes, and looks like {framing}");
        Finding::new(seen, change)
            .quoting("bytes", sample.replace(|c: char| !matches!(c, ' '..='~'), "."))
    };
    fits.into_iter().map(warning).collect()
}

/// The framing that a burst's first bytes suggest, and whether a server sends such bytes.
fn recognise(text: &str) -> Option<(&'static str, bool)> {
    let first_line = text.lines().next()?;
    let after_prefix: String = text.chars().skip(4).take(2).collect();
    Some(if text.starts_with("{\"") {
        ("json-lines", false)
    } else if first_line.ends_with(" HTTP/1.1") || first_line.ends_with(" HTTP/1.0") {
        ("http", false)
    } else if first_line == "PRI * HTTP/2.0" {
        ("grpc", false)
    } else if ["admin.$cmd\0", "\x10hello\0", "\x10isMaster\0"].iter().any(|it| text.contains(it)) {
        ("mongodb", false)
    } else if text.starts_with("\0\0") && after_prefix == "\0\x03" && text.contains("user\0") {
        ("postgres", false)
    } else if text.contains("mysql_native_password") || text.contains("caching_sha2_password") {
        // The greeting, unlike the answer to it, has the sequence number 0 and the version 10.
        return text.contains("\0\0\0\n").then_some(("mysql", true));
    } else if text.starts_with("\0\0") && after_prefix == "{\"" {
        ("length-prefixed", false)
    } else {
        return None;
    })
}

/// Warns of a `kind` or `txn` that is not set, or that names a field which no message has.
fn absent_fields(cluster: &Cluster, framed: &[&Message]) -> Vec<Finding> {
    let json: Vec<(&Message, &Wire)> = framed
        .iter()
        .filter(|message| message.text.contains("{\""))
        .filter_map(|&message| Some((message, wire_of(cluster, &message.to)?)))
        .filter(|(_, wire)| matches!(wire.framing, Framing::JsonLines | Framing::LengthPrefixed))
        .collect();
    let Some((sample, wire)) = json.last() else { return Vec::new() };
    let has_kind = json.iter().any(|(message, _)| !PLAIN_KINDS.contains(&&*message.kind));
    let has_txn = json.iter().any(|(message, _)| message.txn.is_some());
    let keys = [
        ("kind", &wire.kind, has_kind, "says what a message is"),
        ("txn", &wire.txn, has_txn, "holds its transaction's number"),
    ];
    let warning = |(key, field, _, meaning): (&str, &Option<String>, bool, &str)| {
        let seen = match field {
            Some(field) => format!("no message has a usable `{field}`, which `{key}` names"),
            None => format!("`{key}` is not set, so the hunt cannot tell messages apart by it"),
        };
        let change = format!("Set `{key}`, beside `framing`, to the field that {meaning}.");
        Finding::new(seen, change).quoting("message", &sample.text)
    };
    keys.into_iter().filter(|(_, _, is_found, _)| !is_found).map(warning).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_protocol_is_known_by_its_first_bytes() {
        let cases: [(&[u8], _); 9] = [
            (b"{\"op\":\"vote\"}", Some("json-lines")),
            (b"POST /try/41 HTTP/1.1\r\nHost: a", Some("http")),
            (b"\0\0\0\x93\0\x03\0\0user\0bank\0\0", Some("postgres")),
            (b"Z\0\0\0\n5.5.5-10.11.6-MariaDB\0\xfe\xf7mysql_native_password\0", Some("mysql")),
            (b"\0\0\0\x0a{\"op\":\"a\"}", Some("length-prefixed")),
            (b"PRI * HTTP/2.0\r\n\r\nSM", Some("grpc")),
            (b"\xd4\x07\0\0\0\0\0\0admin.$cmd\0\0\0", Some("mongodb")),
            (b"\x16\x03\x01\x02\0\x01", None),
            (b"PREPARE 41", None),
        ];
        for (bytes, framing) in cases {
            assert_eq!(recognise(&String::from_utf8_lossy(bytes)).map(|found| found.0), framing);
        }
    }
}
