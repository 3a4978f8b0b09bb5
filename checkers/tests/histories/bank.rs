//! A strictly serializable bank that writes its own history, at random from a seed.
//! Operations overlap, some end `info` and take effect later or never, and events go missing.

use indoubt_checkers::*;
use rand::seq::index::sample;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::script::End;

pub const SETTLE: Micros = 1_000_000;
const ACCOUNTS: u32 = 6;
const CLIENTS: usize = 4;

#[derive(Clone)]
pub struct Bank {
    pub header: Header,
    pub events: Vec<Event>,
    pub now: Micros,
    pub store: Store,
    rng: ChaCha8Rng,
    last_txn: Txn,
}

/// What the participants hold.
#[derive(Clone)]
pub struct Store {
    /// Each account's balance and latest writer.
    pub accounts: Vec<(i64, Option<Txn>)>,
    committed: [Vec<Txn>; 3],
}

/// An operation in flight.
enum Stage {
    Transfer { txn: Txn, legs: Vec<Leg>, awaited: bool },
    Read(Txn),
    Reply(End, Reply),
}

/// Account `n` lives on node `p{n % 3 + 1}`.
pub fn holder(account: u32) -> Name {
    format!("p{}", account % 3 + 1).into()
}

impl Bank {
    pub fn new(seed: u64) -> Self {
        let account = |id| Account { id, node: holder(id), balance: 100 };
        let header = Header {
            format: FORMAT,
            accounts: (0..ACCOUNTS).map(account).collect(),
            promises: Promises {
                isolation: Isolation::StrictSerializable,
                settle: SETTLE,
                non_blocking: Some(1),
                exclusive: vec![("uncertain".into(), "committed".into())],
                ..Promises::default()
            },
            ..Header::default()
        };
        let accounts = vec![(100, None); ACCOUNTS as usize];
        let store = Store { accounts, committed: Default::default() };
        let rng = ChaCha8Rng::seed_from_u64(seed);
        let mut bank = Self { header, events: Vec::new(), now: 0, store, rng, last_txn: 0 };
        bank.log(What::Phase { phase: Phase::Calm });
        let (txn, legs) = bank.begin();
        bank.narrate(txn, &legs, Decision::Commit, 1.0);
        bank.apply(txn, &legs);
        bank.end(txn, What::Ok);
        bank.log(What::Phase { phase: Phase::Faults });
        bank
    }

    pub fn log(&mut self, what: What) {
        self.now += self.rng.random_range(0..100);
        self.events.push(Event { t: self.now, what });
    }

    pub fn invoke(&mut self, op: Op) -> Txn {
        self.last_txn += 1;
        self.log(What::Invoke { client: 0, txn: self.last_txn, op });
        self.last_txn
    }

    /// Invokes a transfer from the richest account to one on another node.
    pub fn begin(&mut self) -> (Txn, Vec<Leg>) {
        let from = (0..ACCOUNTS).max_by_key(|&id| self.store.accounts[id as usize].0).unwrap();
        let to = (from + self.rng.random_range(1..3)) % ACCOUNTS;
        let delta = self.rng.random_range(1..=20);
        let legs = vec![Leg { account: from, delta: -delta }, Leg { account: to, delta }];
        (self.invoke(Op::Transfer { legs: legs.clone() }), legs)
    }

    pub fn end(&mut self, txn: Txn, end: End) {
        self.log(end(Reply { txn, ..Reply::default() }));
    }

    pub fn apply(&mut self, txn: Txn, legs: &[Leg]) {
        for leg in legs {
            let account = &mut self.store.accounts[leg.account as usize];
            *account = (account.0 + leg.delta, Some(txn));
            let list = &mut self.store.committed[leg.account as usize % 3];
            if list.last() != Some(&txn) {
                list.push(txn);
            }
        }
    }

    /// A whole read, which returns `store`.
    pub fn read(&mut self, store: &Store) -> Txn {
        let txn = self.invoke(Op::Read);
        self.log(What::Ok(store.reply(txn)));
        txn
    }

    pub fn kill(&mut self, node: &Name) {
        self.log(What::Exit { node: node.clone(), status: "signal 9".into(), provoked: true });
    }

    pub fn restart(&mut self, node: &Name) {
        self.log(What::Start { node: node.clone() });
        self.log(What::Ready { node: node.clone() });
    }

    /// Runs correct operations, and leaves none in flight.
    pub fn work(&mut self, mut operations: usize) {
        let mut flying = Vec::new();
        while operations > 0 || !flying.is_empty() {
            let slot = self.rng.random_range(0..CLIENTS);
            if slot < flying.len() {
                let stage = flying.swap_remove(slot);
                flying.extend(self.advance(stage));
            } else if operations > 0 {
                operations -= 1;
                flying.push(self.random_operation());
            }
        }
    }

    fn random_operation(&mut self) -> Stage {
        if self.rng.random_ratio(1, 4) {
            return Stage::Read(self.invoke(Op::Read));
        }
        let (count, delta) = (self.rng.random_range(2..=3), self.rng.random_range(1..=20));
        let accounts = sample(&mut self.rng, ACCOUNTS as usize, count).into_iter();
        let mut legs: Vec<Leg> = accounts.map(|id| Leg { account: id as u32, delta }).collect();
        legs[0].delta *= 1 - count as i64;
        let txn = self.invoke(Op::Transfer { legs: legs.clone() });
        Stage::Transfer { txn, legs, awaited: true }
    }

    fn advance(&mut self, stage: Stage) -> Option<Stage> {
        match stage {
            Stage::Read(txn) => Some(Stage::Reply(What::Ok, self.store.reply(txn))),
            Stage::Transfer { txn, legs, awaited: true } if self.rng.random_ratio(1, 8) => {
                self.end(txn, What::Info);
                Some(Stage::Transfer { txn, legs, awaited: false })
            }
            Stage::Transfer { txn, legs, awaited } => {
                let funded = self.store.accounts[legs[0].account as usize].0 >= -legs[0].delta;
                let (decision, end): (_, End) = if funded && self.rng.random_ratio(3, 4) {
                    self.apply(txn, &legs);
                    (Decision::Commit, What::Ok)
                } else {
                    (Decision::Abort, What::Fail)
                };
                self.narrate(txn, &legs, decision, 0.8);
                awaited.then(|| Stage::Reply(end, Reply { txn, ..Reply::default() }))
            }
            Stage::Reply(end, reply) => {
                match self.rng.random_range(0..20) {
                    0 => {}
                    1 => self.end(reply.txn, What::Info),
                    _ => self.log(end(reply)),
                }
                None
            }
        }
    }

    /// What the participants print. Each goes on to its next line with the chance `survival`.
    fn narrate(&mut self, txn: Txn, legs: &[Leg], decision: Decision, survival: f64) {
        let mut nodes: Vec<Name> = legs.iter().map(|leg| holder(leg.account)).collect();
        nodes.sort();
        nodes.dedup();
        for node in &nodes {
            let refuses = decision == Decision::Abort && self.rng.random();
            let value = if refuses { Vote::No } else { Vote::Yes };
            let lines = [
                Some(What::Vote { node: node.clone(), txn, value }),
                (!refuses).then(|| What::State {
                    node: node.clone(),
                    txn,
                    value: "uncertain".into(),
                }),
                Some(What::Decide { node: node.clone(), txn, value: decision }),
            ];
            for line in lines.into_iter().flatten() {
                if !self.rng.random_bool(survival) {
                    self.kill(node);
                    self.restart(node);
                    break;
                }
                self.log(line);
            }
        }
        self.log(What::CaughtUp);
    }

    /// Keeps the coordinator down for all of `settle`, from the middle of a transfer that the
    /// participants then abort, and surveys them.
    pub fn outage(&mut self, in_doubt: &[Txn]) {
        let (txn, legs) = self.begin();
        self.log(What::Vote { node: holder(legs[0].account), txn, value: Vote::Yes });
        self.kill(&"c".into());
        self.now += SETTLE / 2;
        self.log(What::Survey { began: self.now, nodes: self.store.sweep(&[txn]).nodes });
        self.now += SETTLE / 2;
        self.log(What::Survey { began: self.now, nodes: self.store.sweep(in_doubt).nodes });
        self.restart(&"c".into());
    }

    pub fn settle(&mut self, in_doubt: &[Txn]) {
        self.log(What::Phase { phase: Phase::Settle });
        self.log(What::Settled(self.store.sweep(in_doubt)));
    }

    pub fn findings(&self) -> Findings {
        let mut checker = Checker::new(&self.header);
        self.events.iter().for_each(|event| checker.observe(event));
        checker.finish()
    }
}

impl Store {
    fn reply(&self, txn: Txn) -> Reply {
        let value = (0..).zip(self.accounts.iter().map(|account| account.0)).collect();
        let last = (0..).zip(self.accounts.iter().map(|account| account.1)).collect();
        Reply { txn, value: Some(value), last: Some(last), ..Reply::default() }
    }

    fn sweep(&self, in_doubt: &[Txn]) -> Settled {
        let inspect = |(first, committed): (u32, &Vec<Txn>)| {
            let own = (first..ACCOUNTS).step_by(3);
            let balances = own.map(|id| (id, self.accounts[id as usize].0)).collect();
            let (committed, in_doubt) = (Some(committed.clone()), Some(in_doubt.to_vec()));
            (holder(first), Inspection { balances, committed, in_doubt })
        };
        let nodes = (0..).zip(&self.committed).map(inspect).collect();
        Settled { nodes, stable: true, ..Settled::default() }
    }
}
