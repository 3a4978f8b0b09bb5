//! Random valid histories: they raise no alarm, and they survive being written and read.

use indoubt_checkers::*;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::files::read;
use crate::script::{End, Script, balances, lists};

const ACCOUNTS: u32 = 12;

/// A correct run in which about one transfer in four ends `info`, and the balances that it leaves.
fn valid(seed: u64, transfers: u64) -> (Script, Vec<i64>) {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut script = Script::empty(ACCOUNTS).transfer(transfers + 1, 0, 1, 0, What::Ok);
    let mut amounts = vec![100; ACCOUNTS as usize];
    for txn in 1..=transfers {
        let from = rng.random_range(0..ACCOUNTS);
        let to = (from + rng.random_range(1..ACCOUNTS)) % ACCOUNTS;
        let amount = rng.random_range(1..=20);
        let commits = amounts[from as usize] >= amount && rng.random();
        if commits {
            amounts[from as usize] -= amount;
            amounts[to as usize] += amount;
        }
        let (decision, end): (_, End) =
            if commits { (Decision::Commit, What::Ok) } else { (Decision::Abort, What::Fail) };
        script = script.invoke(txn, from, to, amount);
        if rng.random() {
            script = script.decide("c", txn, decision);
        }
        script = script.end(txn, if rng.random_ratio(1, 4) { What::Info } else { end });
        if rng.random_ratio(1, 10) {
            script = script.read(transfers + 1 + txn, &amounts);
        }
    }
    (script, amounts)
}

#[test]
fn valid_histories_pass_on_balances_alone() {
    for seed in 0..20 {
        let (script, amounts) = valid(seed, 10 + seed * seed);
        let findings = script.settle(balances(&amounts)).findings();
        assert_eq!(findings.verdict, Verdict::Pass, "seed {seed}: {findings:#?}");
        if findings.stats.unknown <= 50 {
            assert_eq!(findings.properties[&Property::Ledger], Status::Held, "seed {seed}");
        }
    }
}

#[test]
fn half_applied_transfer_is_named_among_valid_ones() {
    for seed in 0..10 {
        let (script, mut amounts) = valid(seed, 40);
        amounts[1] += 1000;
        let findings =
            script.transfer(999, 0, 1, 1000, What::Info).settle(balances(&amounts)).findings();
        assert_eq!(findings.violations[0].txn, Some(999), "seed {seed}: {findings:#?}");
    }
}

#[test]
fn written_history_reads_back_the_same() {
    let node = || Name::from("p\"é");
    for seed in 0..10 {
        let script = valid(seed, 50)
            .0
            .fault("kill", "p1")
            .then(What::Heal { id: 0 })
            .then(What::Start { node: node() })
            .then(What::Ready { node: node() })
            .then(What::Exit { node: node(), status: "signal 9".into(), provoked: true })
            .then(What::StartFailed { node: node(), cause: "two\nlines".into() })
            .then(What::Vote { node: node(), txn: 1, value: Vote::No })
            .then(What::State { node: node(), txn: u64::MAX, value: "uncertain".into() })
            .then(What::Bypass { detail: "c to p1".into() })
            .then(What::Note { text: "note".into() })
            .settle(Settled::default())
            .settle(Settled {
                locked: vec![1],
                ..lists([i64::MIN, 0, i64::MAX], [&[1], &[2], &[]])
            });
        let mut bytes = Vec::new();
        let mut writer = Writer::new(&mut bytes, &script.header).unwrap();
        script.events.iter().for_each(|event| writer.append(event).unwrap());
        writer.flush().unwrap();
        assert_eq!(Reader::new(&bytes[..]).unwrap().header(), &script.header);
        assert_eq!(read(&bytes).unwrap(), (script.events, None));
    }
}
