//! DOT's subgraphs: which nodes each has, and which defaults hold inside it.

use std::collections::HashMap;

use indexmap::IndexSet;

use crate::formats::topology::attributes::Attributes;
use crate::formats::topology::format::{Fault, fault};
use crate::formats::topology::raw::{MAX_LINKS, MAX_NODES};
use crate::formats::topology::syntax::check_nesting;

#[derive(Default)]
pub(super) struct Scope {
    pub(super) node_defaults: Attributes,
    pub(super) edge_defaults: Attributes,
    /// Those of the subgraphs inside it too.
    nodes: IndexSet<usize>,
}

/// The graph, which is number 0, and its subgraphs.
pub(super) struct Scopes {
    all: Vec<Scope>,
    /// The open ones, the innermost last.
    open: Vec<usize>,
    /// A name opens the same subgraph again, within the same parent.
    named: HashMap<(usize, String), usize>,
    /// How many nodes all subgraphs have together.
    memberships: usize,
}

impl Scopes {
    pub(super) fn new() -> Self {
        Self { all: vec![Scope::default()], open: vec![0], named: HashMap::new(), memberships: 0 }
    }

    fn innermost(&self) -> usize {
        self.open.last().copied().unwrap_or(0)
    }

    pub(super) fn is_in_subgraph(&self) -> bool {
        self.innermost() > 0
    }

    pub(super) fn current(&mut self) -> &mut Scope {
        let innermost = self.innermost();
        &mut self.all[innermost]
    }

    /// Returns the subgraph's number.
    pub(super) fn open(&mut self, name: Option<String>, line: Option<u64>) -> Result<usize, Fault> {
        check_nesting(self.open.len(), "subgraphs", line)?;
        let (parent, new) = (self.innermost(), self.all.len());
        if new > MAX_NODES {
            return fault(line, format!("it has more than {MAX_NODES} subgraphs"));
        }
        let number = name.map_or(new, |name| *self.named.entry((parent, name)).or_insert(new));
        if number == new {
            self.all.push(Scope::default());
        }
        self.open.push(number);
        Ok(number)
    }

    pub(super) fn close(&mut self) {
        self.open.pop();
    }

    /// Puts a node in every open subgraph.
    pub(super) fn add(&mut self, node: usize, line: Option<u64>) -> Result<(), Fault> {
        for &number in self.open.iter().skip(1).rev() {
            if !self.all[number].nodes.insert(node) {
                break;
            }
            self.memberships += 1;
        }
        if self.memberships > MAX_LINKS {
            return fault(line, format!("its subgraphs have more than {MAX_LINKS} nodes in all"));
        }
        Ok(())
    }

    pub(super) fn nodes(&self, subgraph: usize) -> &IndexSet<usize> {
        &self.all[subgraph].nodes
    }

    /// Adds the defaults of one kind that hold here. The innermost count first.
    pub(super) fn with_defaults(
        &self,
        mut attributes: Attributes,
        kind: fn(&Scope) -> &Attributes,
    ) -> Attributes {
        for &number in self.open.iter().rev() {
            attributes.inherit(kind(&self.all[number]));
        }
        attributes
    }
}
