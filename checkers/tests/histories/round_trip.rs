//! Seeded histories with every kind of event go through the writer and back through the reader:
//! as written, untidied, cut short and damaged.

use std::collections::{BTreeMap, BTreeSet};

use indoubt_checkers::*;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

use crate::files::read;
use crate::script::Script;

struct Random(ChaCha8Rng);

impl Random {
    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices.choose(&mut self.0).unwrap().clone()
    }

    fn flip(&mut self) -> bool {
        self.0.random()
    }

    fn number(&mut self) -> u64 {
        let any = self.0.random::<u64>() >> self.0.random_range(0..64);
        self.pick(&[0, any, any, any, u64::MAX])
    }

    fn amount(&mut self) -> i64 {
        let any = self.number() as i64;
        self.pick(&[any, any.wrapping_neg(), i64::MIN, i64::MAX])
    }

    fn list<T, C: FromIterator<T>>(&mut self, item: impl Fn(&mut Self) -> T) -> C {
        (0..self.0.random_range(0..4)).map(|_| item(self)).collect()
    }

    fn maybe<T>(&mut self, item: impl Fn(&mut Self) -> T) -> Option<T> {
        self.flip().then(|| item(self))
    }

    fn text(&mut self) -> String {
        self.list(|random| {
            random.pick(&["p1", "ack", " ", "\"", "\\", "\n", "\u{1}", "é", "🦀", "[{"])
        })
    }

    fn name(&mut self) -> Name {
        self.text().into()
    }

    fn accounts<T>(&mut self, item: impl Fn(&mut Self) -> T) -> BTreeMap<AccountId, T> {
        self.list(|random| (random.number() as AccountId, item(random)))
    }

    fn inspections(&mut self) -> BTreeMap<Name, Inspection> {
        self.list(|random| {
            let inspection = Inspection {
                balances: random.accounts(Self::amount),
                committed: random.maybe(|random| random.list(Self::number)),
                in_doubt: random.maybe(|random| random.list(Self::number)),
            };
            (random.name(), inspection)
        })
    }

    fn operation(&mut self, txn: Txn) -> (What, Reply) {
        let (client, delta) = (self.number() as u32, self.amount().max(-i64::MAX));
        let legs = vec![Leg { account: 0, delta }, Leg { account: 2, delta: -delta }];
        let op = self.pick(&[Op::Read, Op::Transfer { legs }]);
        let reply = Reply {
            client,
            txn,
            value: self.maybe(|random| random.accounts(Self::amount)),
            last: self.maybe(|random| random.accounts(|random| random.maybe(Self::number))),
            error: self.maybe(Self::text),
        };
        (What::Invoke { client, txn, op }, reply)
    }

    /// One event of each kind, in any order that has replies after their invocations.
    fn history(&mut self) -> Script {
        let (id, first) = (self.number() as u32, self.number().min(u64::MAX - 2));
        let txn = first + self.pick(&[0, 1, 2]);
        let phases = [Phase::Calm, Phase::Faults, Phase::Settle, Phase::ClosingCrash, Phase::End];
        let mut whats = vec![
            What::Phase { phase: self.pick(&phases) },
            What::Fault {
                id,
                fault: self.name(),
                nodes: self.list(Self::name),
                detail: self.text(),
            },
            What::Heal { id },
            What::Missed { id, fault: self.name() },
            What::Message(Message {
                from: self.name(),
                to: self.name(),
                kind: self.name(),
                txn: self.maybe(Self::number),
                sent: self.number(),
                lost: self.flip(),
                text: self.text(),
            }),
            What::Sync { node: self.name(), file: self.name() },
            What::Start { node: self.name() },
            What::Ready { node: self.name() },
            What::Exit { node: self.name(), status: self.text(), provoked: self.flip() },
            What::StartFailed { node: self.name(), cause: self.text() },
            What::Vote { node: self.name(), txn, value: self.pick(&[Vote::Yes, Vote::No]) },
            What::Decide {
                node: self.name(),
                txn,
                value: self.pick(&[Decision::Commit, Decision::Abort]),
            },
            What::State { node: self.name(), txn, value: self.name() },
            What::CaughtUp,
            What::Survey { began: self.number(), nodes: self.inspections() },
            What::Bypass { detail: self.text() },
            What::Settled(Settled {
                nodes: self.inspections(),
                unread: self.list(|random| (random.name(), random.text())),
                stable: self.flip(),
                locked: self.list(|random| random.number() as AccountId),
            }),
            What::Note { text: self.text() },
        ];
        let mut invocations = Vec::new();
        for (end, offset) in [What::Ok, What::Fail, What::Info].into_iter().zip(0..) {
            let (invocation, reply) = self.operation(first + offset);
            invocations.push(invocation);
            whats.push(end(reply));
        }
        whats.shuffle(&mut self.0);
        let whats = invocations.into_iter().chain(whats);
        let events = whats.map(|what| Event { t: self.number(), what }).collect();
        Script { events, ..Script::empty(3) }
    }

    /// The same JSON, with the keys of every object in any order.
    fn shuffled(&mut self, value: &Value) -> String {
        match value {
            Value::Array(items) => {
                let items: Vec<_> = items.iter().map(|item| self.shuffled(item)).collect();
                format!("[{}]", items.join(", "))
            }
            Value::Object(fields) => {
                let mut fields: Vec<_> = fields
                    .iter()
                    .map(|(key, value)| format!("{}:{}", Value::from(&**key), self.shuffled(value)))
                    .collect();
                fields.shuffle(&mut self.0);
                format!("{{{}}}", fields.join(","))
            }
            plain => plain.to_string(),
        }
    }
}

fn written(seed: u64) -> (Random, Script, String) {
    let mut random = Random(ChaCha8Rng::seed_from_u64(seed));
    let script = random.history();
    let mut bytes = Vec::new();
    let mut writer = Writer::new(&mut bytes, &script.header).unwrap();
    script.events.iter().for_each(|event| writer.append(event).unwrap());
    (random, script, String::from_utf8(bytes).unwrap())
}

#[test]
fn every_kind_of_event_reads_back_however_it_was_saved() {
    for seed in 0..200 {
        let (mut random, script, clean) = written(seed);
        let mut untidy = String::from(random.pick(&["", "\u{feff}", "\u{feff}\r\n"]));
        for line in clean.lines() {
            untidy += &random.shuffled(&serde_json::from_str(line).unwrap());
            untidy += random.pick(&["\n", "\r\n", "\n\n", " \r\n\t\r\n"]);
        }
        for text in [&clean, clean.trim_end(), &untidy, untidy.trim_end()] {
            assert_eq!(Reader::new(text.as_bytes()).unwrap().header(), &script.header);
            assert_eq!(read(text).unwrap(), (script.events.clone(), None), "seed {seed}");
        }
    }
}

#[test]
fn histories_here_have_every_kind_that_the_reader_knows() {
    let (_, _, text) = written(0);
    let kind = |line| serde_json::from_str::<Value>(line).unwrap()["type"].as_str().unwrap().into();
    let used: BTreeSet<String> = text.lines().skip(1).map(kind).collect();
    let refusal = read(format!("{text}{{\"t\":0,\"type\":\"?\"}}")).unwrap_err().to_string();
    let known = refusal.split('`').skip(3).step_by(2).map(String::from).collect();
    assert_eq!(used, known);
}

#[test]
fn any_event_cut_at_any_byte_is_a_warning_at_the_end_and_an_error_elsewhere() {
    for seed in 0..4 {
        let (_, script, text) = written(seed);
        let mut start = text.find('\n').unwrap() + 1;
        for (whole, line) in text.lines().skip(1).enumerate() {
            let number = whole as u64 + 2;
            for length in 1..line.len() {
                let cut = &text.as_bytes()[..start + length];
                let (events, warning) = read(cut).unwrap();
                assert_eq!(events, script.events[..whole]);
                assert!(warning.unwrap().contains(&format!("(line {number})")));
                match read([cut, b"\n", line.as_bytes()].concat()) {
                    Err(ReadError::Damaged { line, .. }) => assert_eq!(line, number),
                    other => panic!("seed {seed}: {other:?}"),
                }
            }
            start += line.len() + 1;
        }
    }
}

#[test]
fn stray_byte_is_refused_with_its_line_and_column() {
    let (_, _, text) = written(1);
    for (at, _) in text.match_indices(r#","type":"#) {
        let line = text[..at].matches('\n').count() + 1;
        let column = at - text[..at].rfind('\n').unwrap();
        let error = read(format!("{}#{}", &text[..at], &text[at..])).unwrap_err().to_string();
        assert_eq!(error, format!("line {line}, column {column}: expected `,` or `}}`"));
    }
}

/// A leading space keeps a line from the reader's shortcut, and leaves it to the JSON parser.
#[test]
fn mutated_line_means_the_same_with_a_leading_space() {
    let (mut accepted, mut refused) = (0, 0);
    for seed in 0..40 {
        let (mut random, _, text) = written(seed);
        let lines: Vec<&str> = text.lines().collect();
        for (index, line) in lines.iter().enumerate().skip(1) {
            // The invocations come first, and are all that a later line depends on.
            let before = lines[..index.min(4)].join("\n");
            for _ in 0..10 {
                let mut line = line.as_bytes().to_vec();
                let at = random.0.random_range(0..line.len());
                let stray = random.maybe(|random| random.pick(b"0019-.e\"\\,:{}[] \t\xff"));
                line.splice(at..at + usize::from(random.flip()), stray);
                let [plain, spaced] = [&b"\n"[..], b"\n "].map(|gap| {
                    read([before.as_bytes(), gap, &line].concat()).map_err(|error| match error {
                        ReadError::Damaged { line, cause, .. } => (line, cause),
                        other => panic!("{other}"),
                    })
                });
                assert_eq!(plain, spaced, "{}", line.escape_ascii());
                *(if plain.is_ok() { &mut accepted } else { &mut refused }) += 1;
            }
        }
    }
    assert!(accepted > 1000 && refused > 1000, "{accepted} accepted, {refused} refused");
}

#[test]
fn extreme_times_and_amounts_are_judged_without_overflow() {
    for seed in 0..200 {
        let (_, mut script, _) = written(seed);
        script.header.promises = Promises {
            isolation: Isolation::StrictSerializable,
            settle: u64::MAX,
            non_blocking: Some(1),
            ..Promises::default()
        };
        assert_ne!(script.findings().verdict, Verdict::Pass, "seed {seed}");
    }
}
