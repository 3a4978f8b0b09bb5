//! The mistakes that `--set bug=NAME` can switch on.
//! A bug is one entry in the catalogue here, and one branch in the code that makes the mistake.

/// A mistake that can be switched on in a built-in system.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct CataloguedBug {
    pub system: &'static str,
    /// The value of the system's `bug` variable.
    pub name: &'static str,
    /// The property that it breaks. It may break others too.
    pub property: &'static str,
    /// Faults that are enough to show it.
    pub faults: &'static [&'static str],
    /// What the system does wrong.
    pub mistake: &'static str,
    bug: Bug,
}

/// Declares [`Bug`] and `CATALOGUE` from one list, so that neither can lack an entry.
macro_rules! catalogue {
    ($($system:literal {
        $($bug:ident = $name:literal breaks $property:literal under $faults:tt: $mistake:literal;)*
    })*) => {
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
        pub(crate) enum Bug {
            #[default]
            None,
            $($($bug,)*)*
        }

        const CATALOGUE: &[CataloguedBug] = &[$($(CataloguedBug {
            system: $system,
            name: $name,
            property: $property,
            faults: &$faults,
            mistake: $mistake,
            bug: Bug::$bug,
        },)*)*];
    };
}

catalogue! {
    "2pc" {
        CommitBeforeLog = "commit-before-log" breaks "agreement" under ["power"]:
            "the coordinator sends commit, then logs it";
        DecisionNotForced = "decision-not-forced" breaks "agreement" under ["power"]:
            "the coordinator writes the commit record and does not sync";
        VoteBeforeLog = "vote-before-log" breaks "durability" under ["power"]:
            "a participant sends yes, then logs it";
        VoteNotForced = "vote-not-forced" breaks "durability" under ["power"]:
            "a participant writes the yes record and does not sync";
        AckBeforeForce = "ack-before-force" breaks "irrevocability" under ["power"]:
            "a participant acknowledges a commit that is not yet on disk";
        TimeoutAborts = "timeout-aborts" breaks "agreement" under ["delay"]:
            "in doubt, a participant aborts on a timeout";
        HeuristicCommit = "heuristic-commit" breaks "agreement" under ["partition"]:
            "in doubt for twenty timeouts, a participant commits";
        MissingVoteIsYes = "missing-vote-is-yes" breaks "validity" under ["delay"]:
            "the coordinator counts silence as consent";
        ForgetBeforeAcks = "forget-before-acks" breaks "agreement" under ["reset"]:
            "the coordinator drops the decision once it has sent it";
        UndecidedIsAbort = "undecided-is-abort" breaks "agreement" under ["delay"]:
            "asked during the vote, the coordinator answers abort and carries on";
        CompactionDropsDecision = "compaction-drops-decision" breaks "agreement" under ["kill"]:
            "compaction keeps unacknowledged decisions in memory only";
        RecoverAsAbort = "recover-as-abort" breaks "agreement" under ["kill"]:
            "a restarted participant aborts what it had prepared";
        RecoverWithoutLocks = "recover-without-locks" breaks "ledger" under ["kill", "delay"]:
            "a participant restores prepared work and not its locks";
        CommitAppliedTwice = "commit-applied-twice" breaks "ledger" under ["reset"]:
            "a resent commit is applied again";
        OrphanedPrepare = "orphaned-prepare" breaks "termination" under ["power"]:
            "a participant never asks, so a prepare that misses its abort waits for ever";
        PeerAnswerNotBinding = "peer-answer-not-binding" breaks "agreement" under ["delay"]:
            "a peer that has not voted answers abort, and later votes yes";
        EarlyUnlock = "early-unlock" breaks "ledger" under ["delay"]:
            "locks go at the vote";
        UnknownReportedFailed = "unknown-reported-failed" breaks "clean-abort" under ["reset"]:
            "the client reports a lost reply as a failure";
        TornTailFatal = "torn-tail-fatal" breaks "recovery" under ["power"]:
            "a half-written last record stops the node from starting";
        FsyncErrorRetried = "fsync-error-retried" breaks "durability" under ["disk-error", "power"]:
            "a failed sync is retried, and the success believed";
    }
    "3pc" {
        SkipPrecommitRound = "skip-precommit-round" breaks "agreement" under ["kill"]:
            "a new coordinator commits at once if anyone is committable";
        AckTimeoutAborts = "ack-timeout-aborts" breaks "agreement" under ["kill"]:
            "a missing precommit acknowledgement makes the coordinator abort";
        CommittableCommitsAlone = "committable-commits-alone" breaks "agreement" under ["kill"]:
            "a committable participant commits when the coordinator dies";
        RecoveredCoordinatorAborts = "recovered-coordinator-aborts"
            breaks "agreement" under ["kill"]:
            "a restarted coordinator aborts without asking";
    }
    "paxos-commit" {
        AcceptNotForced = "accept-not-forced" breaks "agreement" under ["power"]:
            "acceptors answer without syncing what they report";
        LeaderIgnoresAccepted = "leader-ignores-accepted" breaks "agreement" under ["kill"]:
            "a leader that takes over proposes no over an accepted yes";
    }
    "quorum" {
        QuorumsDisjoint = "quorums-disjoint" breaks "ledger" under ["kill"]:
            "r + w equals the number of replicas, so a read can miss the latest write";
    }
    "saga" {
        StepNotLogged = "step-not-logged" breaks "termination" under ["power"]:
            "the debit is done before the saga is on disk";
    }
    "2pc-raft" {
        SendBeforeReplicate = "send-before-replicate" breaks "agreement" under ["kill"]:
            "the leader announces a decision that only it holds";
    }
    "nested" {
        ChildCommitFinal = "child-commit-final" breaks "conservation" under ["kill"]:
            "a child's commit outlives its parent's abort";
    }
}

/// Every bug of every built-in system.
pub fn bugs() -> impl Iterator<Item = CataloguedBug> {
    CATALOGUE.iter().copied()
}

impl Bug {
    /// Finds one of a system's own bugs.
    pub fn named(system: &str, name: &str) -> Result<Self, String> {
        let own =
            bugs().filter(|entry| entry.system == system).map(|entry| (entry.name, entry.bug));
        let known: Vec<_> = std::iter::once(("none", Self::None)).chain(own).collect();
        known.iter().find(|(known, _)| *known == name).map(|&(_, bug)| bug).ok_or_else(|| {
            let names: Vec<_> = known.iter().map(|&(name, _)| name).collect();
            format!("unknown bug; expected one of: {}", names.join(", "))
        })
    }
}
