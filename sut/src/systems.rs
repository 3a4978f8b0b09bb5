//! The register of built-in systems, and the entry point that runs one of their processes.

use crate::error::{Cause, Error};
use crate::options::Options;
use crate::runtime::run;
use crate::{
    driver, naive, nested, paxos_commit, quorum, saga, three_phase, two_phase, two_phase_raft,
};

/// A built-in system.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct System {
    /// What the user types to choose it.
    pub name: &'static str,
    /// One line that describes it.
    pub summary: &'static str,
    /// The text of its system file.
    pub file: &'static str,
    /// The roles that the file's commands name, apart from `driver`, which all systems share.
    roles: &'static [(&'static str, RunRole)],
}

type RunRole = fn(&Options) -> Result<(), Cause>;

/// Every built-in system.
pub fn systems() -> &'static [System] {
    &[
        System {
            name: "2pc",
            summary: "two-phase commit, with a choice of presumption and termination",
            file: include_str!("../systems/2pc.toml"),
            roles: &[
                ("coordinator", two_phase_coordinator),
                ("participant", two_phase_participant),
            ],
        },
        System {
            name: "3pc",
            summary: "three-phase commit: survivors never wait, but a partition splits them",
            file: include_str!("../systems/3pc.toml"),
            roles: &[
                ("coordinator", |it| run(&it.settings, three_phase::skeen::Coordinator::new)),
                ("participant", |it| run(&it.settings, three_phase::skeen::Participant::new)),
            ],
        },
        System {
            name: "3pc-quorum",
            summary: "three-phase commit with quorums: a majority decides, and a minority waits",
            file: include_str!("../systems/3pc-quorum.toml"),
            roles: &[
                ("coordinator", |it| run(&it.settings, three_phase::quorum::Coordinator::new)),
                ("participant", |it| run(&it.settings, three_phase::quorum::Participant::new)),
            ],
        },
        System {
            name: "paxos-commit",
            summary: "Paxos Commit: acceptors hold the votes, and any participant can take over",
            file: include_str!("../systems/paxos-commit.toml"),
            roles: &[
                ("leader", |it| run(&it.settings, paxos_commit::Leader::new)),
                ("acceptor", |it| run(&it.settings, paxos_commit::Acceptor::new)),
                ("participant", |it| run(&it.settings, paxos_commit::Participant::new)),
            ],
        },
        System {
            name: "quorum",
            summary: "replicated accounts: reads r copies, writes w, and goes on with a replica down",
            file: include_str!("../systems/quorum.toml"),
            roles: &[
                ("coordinator", quorum_coordinator),
                ("replica", |it| run(&it.settings, quorum::Replica::new)),
            ],
        },
        System {
            name: "saga",
            summary: "debit, then credit, with compensation: no locks, and no isolation",
            file: include_str!("../systems/saga.toml"),
            roles: &[
                ("coordinator", |it| run(&it.settings, saga::Coordinator::new)),
                ("participant", |it| run(&it.settings, saga::Participant::new)),
            ],
        },
        System {
            name: "2pc-raft",
            summary: "two-phase commit whose coordinator is a Raft group: a new leader finishes the work",
            file: include_str!("../systems/2pc-raft.toml"),
            roles: &[
                ("coordinator", |it| two_phase_raft::run(&it.settings)),
                ("participant", two_phase_participant),
            ],
        },
        System {
            name: "nested",
            summary: "nested transactions: a failed child is retried, and the survivors commit by 2PC",
            file: include_str!("../systems/nested.toml"),
            roles: &[
                ("root", |it| run(&it.settings, nested::Root::new)),
                ("participant", |it| run(&it.settings, nested::Participant::new)),
            ],
        },
        System {
            name: "naive",
            summary: "no protocol: commits on each node in turn, and loses money to a kill",
            file: include_str!("../systems/naive.toml"),
            roles: &[
                ("coordinator", |it| run(&it.settings, naive::Coordinator::new)),
                ("participant", |it| run(&it.settings, naive::Participant::new)),
            ],
        },
    ]
}

fn two_phase_coordinator(options: &Options) -> Result<(), Cause> {
    run(&options.settings, |config| two_phase::Coordinator::new(config, options.variant))
}

fn two_phase_participant(options: &Options) -> Result<(), Cause> {
    run(&options.settings, |config| two_phase::Participant::new(config, options.variant))
}

fn quorum_coordinator(Options { settings, quorums, .. }: &Options) -> Result<(), Cause> {
    quorums.check(settings.peers.len(), settings.bug).map_err(Cause::Usage)?;
    run(settings, |config| quorum::Coordinator::new(config, *quorums))
}

/// Runs one process of a built-in system. `args` is `SYSTEM ROLE [--OPTION VALUE]...`.
///
/// A driver returns when its input ends. A node returns only with an error, a failed write or
/// sync for instance, and the process must then exit.
pub fn main(args: &[String]) -> Result<(), Error> {
    let [system, role, options @ ..] = args else {
        return Err(Cause::Usage("expected SYSTEM ROLE [--OPTION VALUE]...".into()).into());
    };
    let options = Options::parse(system, options)?;
    let driver: RunRole = |it| driver::run(it.settings.timeout, it.settings.bug);
    let (_, run_role) = systems()
        .iter()
        .filter(|known| known.name == system)
        .flat_map(|known| known.roles.iter().copied().chain([("driver", driver)]))
        .find(|(name, _)| name == role)
        .ok_or_else(|| {
            Cause::Usage(format!("no built-in system `{system}` has a role `{role}`"))
        })?;
    Ok(run_role(&options)?)
}
