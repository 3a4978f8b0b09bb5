//! Writes small histories in a few lines.
//! Account `n` lives on node `p{n+1}` and opens with 100.

use indoubt_checkers::*;

#[derive(Clone)]
pub struct Script {
    pub header: Header,
    pub events: Vec<Event>,
    /// What every fault is recorded to have done, whatever its name.
    pub effect: Option<Effect>,
}

pub type End = fn(Reply) -> What;

impl Script {
    /// Three accounts, and a transfer 1000 that commits and moves nothing.
    pub fn new() -> Self {
        Self::empty(3).transfer(1000, 0, 1, 0, What::Ok)
    }

    pub fn empty(accounts: u32) -> Self {
        let account = |id| Account { id, node: holder(id), balance: 100 };
        let header = Header {
            format: FORMAT,
            accounts: (0..accounts).map(account).collect(),
            ..Header::default()
        };
        Self { header, events: Vec::new(), effect: None }
    }

    pub fn then(self, what: What) -> Self {
        let t = self.events.last().map_or(1, |last| last.t + 1);
        self.at(t, what)
    }

    pub fn at(mut self, t: Micros, what: What) -> Self {
        self.events.push(Event { t, what });
        self
    }

    pub fn phase(self, phase: Phase) -> Self {
        self.then(What::Phase { phase })
    }

    pub fn invoke(self, txn: Txn, from: u32, to: u32, amount: i64) -> Self {
        let legs = vec![Leg { account: from, delta: -amount }, Leg { account: to, delta: amount }];
        self.then(What::Invoke { client: 0, txn, op: Op::Transfer { legs } })
    }

    pub fn end(self, txn: Txn, end: End) -> Self {
        self.then(end(Reply { txn, ..Reply::default() }))
    }

    pub fn transfer(self, txn: Txn, from: u32, to: u32, amount: i64, end: End) -> Self {
        self.invoke(txn, from, to, amount).end(txn, end)
    }

    pub fn read(self, txn: Txn, balances: &[i64]) -> Self {
        let value = Some((0..).zip(balances.iter().copied()).collect());
        self.then(What::Invoke { client: 0, txn, op: Op::Read }).then(What::Ok(Reply {
            txn,
            value,
            ..Reply::default()
        }))
    }

    pub fn decide(self, node: &str, txn: Txn, value: Decision) -> Self {
        self.then(What::Decide { node: node.into(), txn, value })
    }

    pub fn fault(self, fault: &str, node: &str) -> Self {
        self.then(What::Fault {
            id: 0,
            fault: fault.into(),
            nodes: vec![node.into()],
            detail: String::new(),
        })
    }

    pub fn with_effect(self, effect: Effect) -> Self {
        Self { effect: Some(effect), ..self }
    }

    pub fn settle(self, settled: Settled) -> Self {
        self.phase(Phase::Settle).then(What::Settled(settled))
    }

    pub fn checker(&self) -> Checker {
        let mut checker = Checker::new(&self.header);
        for event in &self.events {
            match (&event.what, self.effect) {
                (What::Fault { .. }, Some(effect)) => {
                    checker.observe_entry(&Entry::fault(event.clone(), Impact::new(effect, "")));
                }
                _ => checker.observe(event),
            }
        }
        checker
    }

    pub fn findings(&self) -> Findings {
        self.checker().finish()
    }

    #[track_caller]
    pub fn passes(&self) {
        let findings = self.findings();
        assert_eq!(findings.verdict, Verdict::Pass, "{findings:#?}");
    }

    /// Expects just these properties to be violated, in this order. Returns the first message.
    #[track_caller]
    pub fn breaks(&self, expected: &[Property]) -> String {
        let findings = self.findings();
        let mut broken: Vec<Property> =
            findings.violations.iter().map(|violation| violation.property).collect();
        broken.dedup();
        assert_eq!((findings.verdict, &*broken), (Verdict::Fail, expected), "{findings:#?}");
        findings.violations[0].message.clone()
    }
}

fn holder(account: u32) -> Name {
    format!("p{}", account + 1).into()
}

/// A stable sweep with balances alone.
pub fn balances(balances: &[i64]) -> Settled {
    let inspect = |(id, &balance)| {
        (holder(id), Inspection { balances: [(id, balance)].into(), ..Inspection::default() })
    };
    Settled {
        nodes: (0..).zip(balances).map(inspect).collect(),
        stable: true,
        ..Settled::default()
    }
}

/// A stable sweep with `committed` lists, to which transfer 1000 is added, and nothing in doubt.
pub fn lists(amounts: [i64; 3], committed: [&[Txn]; 3]) -> Settled {
    let mut settled = balances(&amounts);
    for (inspection, list) in settled.nodes.values_mut().zip(committed) {
        inspection.committed = Some([&[1000], list].concat());
        inspection.in_doubt = Some(Vec::new());
    }
    settled
}

pub fn node<'a>(settled: &'a mut Settled, name: &str) -> &'a mut Inspection {
    settled.nodes.get_mut(name).unwrap()
}
