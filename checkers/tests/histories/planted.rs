//! Every property at once, on random valid histories: no alarm, whatever evidence is left out.
//! Then one anomaly is planted among the valid operations, and must be named.

use indoubt_checkers::Decision::{Abort, Commit};
use indoubt_checkers::Property::{self, *};
use indoubt_checkers::{Leg, Op, Phase, Status, Txn, Verdict, Vote, What};

use crate::bank::{Bank, SETTLE, holder};

/// Plants an anomaly in a transfer that has just begun. Returns the transaction to be blamed.
type Plant = fn(&mut Bank, Txn, &[Leg]) -> Option<Txn>;

/// The property that each anomaly breaks, some words of its message, and how to plant it.
const ANOMALIES: &[(Property, &str, Plant)] = &[
    (Conservation, "more than the opening", |bank, _, _| {
        let mut store = bank.store.clone();
        store.accounts[0].0 += 1;
        Some(bank.read(&store))
    }),
    (Agreement, "did not", |bank, txn, legs| {
        bank.apply(txn, &legs[1..]);
        Some(txn)
    }),
    (Irrevocability, "later committed it", |bank, txn, legs| {
        bank.log(What::Decide { node: "c".into(), txn, value: Abort });
        bank.log(What::Decide { node: "c".into(), txn, value: Commit });
        commit(bank, txn, legs)
    }),
    (Validity, "voted no", |bank, txn, legs| {
        bank.log(What::Vote { node: holder(legs[1].account), txn, value: Vote::No });
        commit(bank, txn, legs);
        bank.now += SETTLE;
        Some(txn)
    }),
    (NonTriviality, "did not commit", |bank, txn, _| {
        bank.log(What::Phase { phase: Phase::Calm });
        bank.end(txn, What::Fail);
        bank.now += SETTLE;
        bank.log(What::Phase { phase: Phase::Faults });
        Some(txn)
    }),
    (Termination, "in doubt", |bank, txn, _| {
        bank.settle(&[txn]);
        Some(txn)
    }),
    (Durability, "is missing", |bank, txn, _| {
        bank.end(txn, What::Ok);
        Some(txn)
    }),
    (CleanAbort, "reported as failed", |bank, txn, legs| {
        bank.apply(txn, legs);
        bank.end(txn, What::Fail);
        Some(txn)
    }),
    (Ledger, "lost update", |bank, txn, legs| {
        commit(bank, txn, legs);
        bank.store.accounts[legs[1].account as usize].0 -= legs[1].delta;
        let rival = bank.invoke(Op::Transfer { legs: legs.to_vec() });
        commit(bank, rival, legs);
        // Any transfer of the same amount to that account may be the one.
        None
    }),
    (Isolation, "aborted read (G1a)", |bank, txn, legs| {
        let before = bank.store.clone();
        bank.apply(txn, legs);
        let dirty = std::mem::replace(&mut bank.store, before);
        Some(bank.read(&dirty))
    }),
    (Isolation, "fractured read", |bank, txn, legs| {
        bank.apply(txn, &legs[..1]);
        let read = bank.read(&bank.store.clone());
        commit(bank, txn, &legs[1..]);
        Some(read)
    }),
    (Isolation, "stale read", |bank, txn, legs| {
        let before = bank.store.clone();
        commit(bank, txn, legs);
        Some(bank.read(&before))
    }),
    (Isolation, "write cycle (G0)", |bank, txn, legs| {
        let rival = bank.invoke(Op::Transfer { legs: legs.to_vec() });
        bank.apply(txn, &legs[..1]);
        commit(bank, rival, legs);
        commit(bank, txn, &legs[1..])
    }),
    (Isolation, "(G2)", |bank, txn, legs| {
        let beside = |leg: &Leg| Leg { account: (leg.account + 3) % 6, delta: leg.delta.signum() };
        let others: Vec<Leg> = legs.iter().map(beside).collect();
        let other = bank.invoke(Op::Transfer { legs: others.clone() });
        let mut fork = bank.clone();
        fork.apply(other, &others);
        bank.apply(txn, legs);
        let read = bank.read(&bank.store.clone());
        bank.read(&fork.store);
        commit(bank, other, &others);
        Some(read)
    }),
    (NonBlocking, "still in doubt", |bank, txn, _| {
        bank.outage(&[txn]);
        Some(txn)
    }),
    (Compatibility, "was uncertain while", |bank, txn, legs| {
        bank.log(What::State { node: holder(legs[0].account), txn, value: "uncertain".into() });
        bank.log(What::Decide { node: holder(legs[1].account), txn, value: Commit });
        bank.log(What::CaughtUp);
        commit(bank, txn, legs)
    }),
    (Recovery, "p1", |bank, _, _| {
        bank.log(What::Exit { node: "p1".into(), status: "status 1".into(), provoked: false });
        bank.restart(&"p1".into());
        None
    }),
];

fn commit(bank: &mut Bank, txn: Txn, legs: &[Leg]) -> Option<Txn> {
    bank.apply(txn, legs);
    bank.end(txn, What::Ok);
    Some(txn)
}

fn begun(seed: u64) -> Bank {
    let mut bank = Bank::new(seed);
    bank.work(5 + 7 * seed as usize);
    bank.outage(&[]);
    bank
}

fn finished(mut bank: Bank) -> Bank {
    bank.work(30);
    let (refused, legs) = bank.begin();
    bank.log(What::Vote { node: holder(legs[0].account), txn: refused, value: Vote::No });
    bank.end(refused, What::Fail);
    bank.settle(&[]);
    bank.log(What::Phase { phase: Phase::ClosingCrash });
    bank.settle(&[]);
    bank
}

#[test]
fn valid_histories_hold_every_property() {
    for seed in 0..50 {
        let findings = finished(begun(seed)).findings();
        let held = findings.properties.values().all(|&status| status == Status::Held);
        assert!(held && findings.verdict == Verdict::Pass, "seed {seed}: {findings:#?}");
    }
}

#[test]
fn valid_histories_pass_with_any_evidence_left_out() {
    for seed in 0..32 {
        let mut bank = finished(begun(seed));
        let lacks = |bit: u32| seed >> bit & 1 == 1;
        for event in &mut bank.events {
            match &mut event.what {
                What::Ok(reply) if lacks(0) => reply.last = None,
                What::Settled(settled) => {
                    for (node, inspection) in &mut settled.nodes {
                        inspection.committed.take_if(|_| lacks(if node == "p1" { 1 } else { 2 }));
                        inspection.in_doubt.take_if(|_| lacks(3));
                    }
                }
                _ => {}
            }
        }
        let printed = |what: &What| {
            matches!(what, What::Vote { .. } | What::State { .. } | What::Decide { .. })
        };
        bank.events.retain(|event| !(lacks(4) && printed(&event.what)));
        let findings = bank.findings();
        assert_eq!(findings.verdict, Verdict::Pass, "seed {seed}: {findings:#?}");
    }
}

#[test]
fn planted_anomaly_is_named() {
    for seed in 0..10 {
        for &(property, words, plant) in ANOMALIES {
            let mut bank = begun(seed);
            let (txn, legs) = bank.begin();
            let blamed = plant(&mut bank, txn, &legs);
            let violations = finished(bank).findings().violations;
            let named = violations.iter().any(|found| {
                found.property == property
                    && found.message.contains(words)
                    && (blamed.is_none() || found.txn == blamed)
            });
            assert!(named, "seed {seed}, {property}, {words}, {blamed:?}: {violations:#?}");
        }
    }
}

#[test]
fn every_property_has_an_anomaly_to_plant() {
    for property in Property::ALL {
        assert!(ANOMALIES.iter().any(|anomaly| anomaly.0 == property), "{property}");
    }
}
