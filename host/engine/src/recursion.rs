//! Which of a module's calls can lead back to the function that makes them.

use petgraph::algo::kosaraju_scc;
use petgraph::graphmap::DiGraphMap;
use rustc_hash::FxHashMap;

/// What a call names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Callee {
    Function(u32),
    /// Any function in the table that has this type. Equal types have one number.
    Indirect(u32),
}

#[derive(Default)]
pub(crate) struct CallGraph(DiGraphMap<Callee, ()>);

/// A number for each callee. Two have the same if each can lead to the other.
pub(crate) struct Cycles(FxHashMap<Callee, usize>);

impl CallGraph {
    pub(crate) fn add(&mut self, from: Callee, to: Callee) {
        self.0.add_edge(from, to, ());
    }

    pub(crate) fn cycles(&self) -> Cycles {
        // Unlike Tarjan's, this one does not recurse, and a module chooses how long its paths are.
        let components = kosaraju_scc(&self.0).into_iter().enumerate();
        Cycles(components.flat_map(|(n, all)| all.into_iter().map(move |it| (it, n))).collect())
    }
}

impl Cycles {
    /// Whether a call that the graph has is part of a cycle.
    pub(crate) fn include(&self, from: Callee, to: Callee) -> bool {
        self.0.get(&from) == self.0.get(&to)
    }
}
