//! Finds the cycles that an isolation level forbids: a shortest one in each of the first few
//! strongly connected components, using as few kinds of dependency as will make a cycle.

use super::dependencies::{Dependencies, Scope};
use crate::evidence::KEPT;
use crate::findings::Dependency;
use crate::graph::{Search, Vertex};
use crate::history::Isolation;

/// The bound on the search for a shorter cycle than the first, in edges followed.
const SHORTER_BUDGET: u64 = 500_000;

/// Snapshot isolation allows a cycle only if two read-write edges in it are adjacent. Here each such
/// edge leads from a read to a transfer, so that level forbids just what serializability does.
pub(super) fn forbidden(dependencies: &Dependencies, level: Isolation) -> Vec<Vec<Dependency>> {
    let widest = match level {
        Isolation::StrictSerializable => Scope::RealTime,
        _ => Scope::Reads,
    };
    if dependencies.graph(widest).components().is_empty() {
        return Vec::new();
    }
    let scopes = [Scope::Writes, Scope::Reads, Scope::RealTime].into_iter();
    let mut cycles = scopes.filter(|&scope| scope <= widest).map(|it| within(it, dependencies));
    cycles.find(|cycles| !cycles.is_empty()).unwrap_or_default()
}

fn within(scope: Scope, dependencies: &Dependencies) -> Vec<Vec<Dependency>> {
    let timeline = dependencies.timeline;
    let graph = dependencies.graph(scope);
    let mut search = Search::new(&graph, timeline.len());
    let shortest = |component: Vec<Vertex>| {
        let allowed = |vertex| component.binary_search(&vertex).is_ok();
        let operations = component.iter().copied().filter(|&vertex| vertex < timeline.len());
        let (reads, transfers): (Vec<_>, Vec<_>) =
            operations.partition(|&vertex| timeline.is_read(vertex));
        // With no cycle of writes alone, only real time can close one that has no read.
        let transfers = transfers.into_iter().filter(|_| scope != Scope::Reads);
        let mut best: Option<Vec<Vertex>> = None;
        let mut budget = SHORTER_BUDGET;
        for start in reads.into_iter().chain(transfers) {
            if best.as_ref().is_some_and(|best| best.len() == 2 || budget == 0) {
                break;
            }
            let cycle = search.cycle(start, allowed, &mut budget);
            let cycle = cycle.map(|cycle| shorten(&cycle, dependencies, scope));
            best = best.into_iter().chain(cycle).min_by_key(Vec::len);
        }
        let cycle = best?;
        let pairs = cycle.iter().zip(cycle.iter().cycle().skip(1));
        pairs.map(|(&from, &to)| dependencies.between(from, to, scope)).collect()
    };
    graph.components().into_iter().filter_map(shortest).take(KEPT).collect()
}

/// Leaves out each transaction whose neighbours depend on each other directly.
fn shorten(cycle: &[Vertex], dependencies: &Dependencies, scope: Scope) -> Vec<Vertex> {
    let mut kept: Vec<Vertex> = Vec::new();
    for &next in cycle.iter().chain(cycle.first()) {
        while let [.., before, _] = kept[..]
            && before != next
            && dependencies.between(before, next, scope).is_some()
        {
            kept.pop();
        }
        kept.push(next);
    }
    kept.pop();
    kept
}
