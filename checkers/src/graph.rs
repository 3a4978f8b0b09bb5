//! A directed graph in two flat arrays, its strongly connected components, and its short cycles.
//! Not `petgraph`: its Tarjan recurses, and here a path may be as long as the history.

pub(crate) type Vertex = u32;

const NONE: u32 = u32::MAX;

pub(crate) struct Graph {
    /// Where each vertex's successors begin in `targets`, and then where the last one's end.
    starts: Vec<usize>,
    targets: Vec<Vertex>,
}

impl Graph {
    /// `edges` is called twice, to count and to fill, so that no list of pairs is ever held.
    pub fn new(vertices: usize, edges: impl Fn(&mut dyn FnMut(Vertex, Vertex))) -> Self {
        let mut starts = vec![0; vertices + 1];
        edges(&mut |from, _| starts[from as usize] += 1);
        for vertex in 1..=vertices {
            starts[vertex] += starts[vertex - 1];
        }
        let mut targets = vec![0; starts[vertices]];
        edges(&mut |from, to| {
            starts[from as usize] -= 1;
            targets[starts[from as usize]] = to;
        });
        Self { starts, targets }
    }

    fn len(&self) -> usize {
        self.starts.len() - 1
    }

    fn successors(&self, vertex: Vertex) -> &[Vertex] {
        &self.targets[self.starts[vertex as usize]..self.starts[vertex as usize + 1]]
    }

    /// The strongly connected components of more than one vertex, each sorted, by Tarjan's method.
    pub fn components(&self) -> Vec<Vec<Vertex>> {
        // A vertex's rank is its place on `open`, plus one: 0 before that, and `NONE` after.
        let mut ranks = vec![0; self.len()];
        let mut open: Vec<Vertex> = Vec::new();
        // Each vertex being explored, its successors done, and the lowest rank that they reach.
        let mut path: Vec<(Vertex, u32, u32)> = Vec::new();
        let mut components = Vec::new();
        for root in 0..self.len() {
            if ranks[root] == 0 {
                path.push((root as Vertex, 0, NONE));
            }
            while let Some((vertex, done, lowest)) = path.last_mut() {
                if ranks[*vertex as usize] == 0 {
                    open.push(*vertex);
                    ranks[*vertex as usize] = open.len() as u32;
                }
                if let Some(&next) = self.successors(*vertex).get(*done as usize) {
                    *done += 1;
                    match ranks[next as usize] {
                        0 => path.push((next, 0, NONE)),
                        rank => *lowest = rank.min(*lowest),
                    }
                    continue;
                }
                let (rank, lowest) = (ranks[*vertex as usize], *lowest);
                path.pop();
                if lowest >= rank {
                    let members = &mut open[rank as usize - 1..];
                    members.iter().for_each(|&member| ranks[member as usize] = NONE);
                    if members.len() > 1 {
                        members.sort_unstable();
                        components.push(members.to_vec());
                    }
                    open.truncate(rank as usize - 1);
                } else if let Some((_, _, parents)) = path.last_mut() {
                    *parents = lowest.min(*parents);
                }
            }
        }
        components.sort_unstable();
        components
    }
}

/// Breadth-first searches of one graph. Each costs only what it visits.
pub(crate) struct Search<'a> {
    graph: &'a Graph,
    /// Vertices from this one on are junctions, which only stand for the edges through them: they
    /// add no length, and no cycle lists them.
    junctions: Vertex,
    parents: Vec<Vertex>,
}

impl<'a> Search<'a> {
    pub fn new(graph: &'a Graph, junctions: Vertex) -> Self {
        Self { graph, junctions, parents: vec![NONE; graph.len()] }
    }

    /// A shortest cycle that begins at `start` and otherwise keeps to `allowed` vertices.
    /// The edges followed are taken from `budget`, but a search once begun is finished.
    pub fn cycle(
        &mut self,
        start: Vertex,
        allowed: impl Fn(Vertex) -> bool,
        budget: &mut u64,
    ) -> Option<Vec<Vertex>> {
        let (mut queue, mut crossed) = (vec![start], Vec::new());
        let mut head = 0;
        let last = 'search: loop {
            let Some(&vertex) = queue.get(head) else {
                break None;
            };
            head += 1;
            let mut sources = vec![vertex];
            while let Some(source) = sources.pop() {
                *budget = budget.saturating_sub(1 + self.graph.successors(source).len() as u64);
                for &next in self.graph.successors(source) {
                    if next == start {
                        break 'search Some(vertex);
                    }
                    if self.parents[next as usize] != NONE || !allowed(next) {
                        continue;
                    }
                    self.parents[next as usize] = vertex;
                    if next < self.junctions {
                        queue.push(next);
                    } else {
                        sources.push(next);
                        crossed.push(next);
                    }
                }
            }
        };
        let parent = |&vertex: &Vertex| (vertex != start).then(|| self.parents[vertex as usize]);
        let mut cycle: Vec<Vertex> = std::iter::successors(last, parent).collect();
        cycle.reverse();
        queue.iter().chain(&crossed).for_each(|&vertex| self.parents[vertex as usize] = NONE);
        last.map(|_| cycle)
    }
}
