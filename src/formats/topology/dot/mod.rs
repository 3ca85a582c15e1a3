//! Graphviz's DOT. The parsers that exist for it build a tree of the whole file, with no limit on
//! its depth, so this one reads statement by statement.

mod scopes;
mod tokens;

use std::collections::HashMap;

use self::scopes::Scopes;
use self::tokens::{Id, Token, Tokens};
use super::attributes::Attributes;
use super::format::{Fault, Format, Start, fault};
use super::latency::Latency;
use super::raw::{RawTopology, check_size};
use super::syntax::scanner::Scanner;
use crate::formats::Rate;
use crate::formats::input::Text;

pub(super) struct Dot;

impl Format for Dot {
    fn name(&self) -> &'static str {
        "dot"
    }

    fn recognises(&self, start: &Start) -> bool {
        Tokens::new(Scanner::of_start(start))
            .and_then(|mut tokens| Header::read(&mut tokens))
            .is_ok()
    }

    fn read(&self, text: Text, raw: &mut RawTopology) -> Result<(), Fault> {
        let mut tokens = Tokens::new(Scanner::new(text))?;
        let header = Header::read(&mut tokens)?;
        let mut parser =
            Parser { tokens, header, scopes: Scopes::new(), links: HashMap::new(), pairs: 0, raw };
        parser.block()?;
        while parser.tokens.skip(";")? {}
        if parser.tokens.next != Token::End {
            let cause =
                "more follows the end of the graph: keep one graph in a file, and check its braces";
            return fault(parser.tokens.line, cause);
        }
        Ok(())
    }
}

/// What stands before the first brace.
struct Header {
    /// Whether a link that is written again is the same link.
    is_strict: bool,
    is_directed: bool,
    name: String,
}

impl Header {
    fn read(tokens: &mut Tokens) -> Result<Self, Fault> {
        let is_strict = tokens.skip_keyword("strict")?;
        let is_directed = tokens.skip_keyword("digraph")?;
        if !is_directed && !tokens.skip_keyword("graph")? {
            return tokens.unexpected("`graph`");
        }
        let name = tokens.optional_id()?.map(|id| id.text()).unwrap_or_default();
        if !tokens.is_at("{") {
            return tokens.unexpected("'{'");
        }
        Ok(Self { is_strict, is_directed, name: name.chars().take(256).collect() })
    }
}

/// One side of a `--`.
enum Operand {
    /// Graphviz allows `a, b -- c`.
    Nodes(Vec<(usize, String)>),
    Subgraph(usize),
}

/// The attributes in a statement's brackets. The label is apart, since `\N` in it depends on the node.
#[derive(Default)]
struct AttributeList {
    attributes: Attributes,
    label: Option<Id>,
}

struct Parser<'a> {
    tokens: Tokens,
    header: Header,
    scopes: Scopes,
    /// In a strict graph, the link that each pair of nodes has.
    links: HashMap<[usize; 2], usize>,
    /// How many links have been written, with repeats.
    pairs: usize,
    raw: &'a mut RawTopology,
}

impl Parser<'_> {
    /// Statements in braces.
    fn block(&mut self) -> Result<(), Fault> {
        self.tokens.expect("{")?;
        while !self.tokens.skip("}")? {
            if !self.tokens.skip(";")? {
                self.statement()?;
            }
        }
        Ok(())
    }

    fn statement(&mut self) -> Result<(), Fault> {
        let line = self.tokens.line;
        if let Some(subgraph) = self.subgraph()? {
            return self.nodes_or_links(subgraph, line);
        }
        let id = self.tokens.id("a statement or '}'")?;
        let kind = ["graph", "node", "edge"].into_iter().find(|keyword| id.is_keyword(keyword));
        if self.tokens.skip("=")? {
            let value = self.tokens.id("a value")?;
            self.set_defaults("graph", Attributes::from_iter([(id.text(), value.text())]), line)
        } else if let Some(kind) = kind.filter(|_| self.tokens.is_at("[")) {
            // A default label is left out: what many nodes share is the name of none.
            let list = self.attribute_list()?;
            self.set_defaults(kind, list.attributes, line)
        } else {
            let nodes = self.nodes(id)?;
            self.nodes_or_links(nodes, line)
        }
    }

    fn set_defaults(
        &mut self,
        kind: &str,
        mut new: Attributes,
        line: Option<u64>,
    ) -> Result<(), Fault> {
        if kind == "graph" && !self.scopes.is_in_subgraph() {
            self.raw.unit = new.latency_unit(line)?.or(self.raw.unit);
            return Ok(());
        } else if kind == "graph" {
            new.retain_unit();
        }
        let scope = self.scopes.current();
        let defaults =
            if kind == "node" { &mut scope.node_defaults } else { &mut scope.edge_defaults };
        new.inherit(defaults);
        *defaults = new;
        Ok(())
    }

    fn subgraph(&mut self) -> Result<Option<Operand>, Fault> {
        let name = if self.tokens.skip_keyword("subgraph")? {
            self.tokens.optional_id()?.map(|id| id.text())
        } else if self.tokens.is_at("{") {
            None
        } else {
            return Ok(None);
        };
        let is_reference = name.is_some() && !self.tokens.is_at("{");
        let number = self.scopes.open(name, self.tokens.line)?;
        if !is_reference {
            self.block()?;
        }
        self.scopes.close();
        Ok(Some(Operand::Subgraph(number)))
    }

    /// A node and any that follow it after commas. Their ports are dropped.
    fn nodes(&mut self, mut id: Id) -> Result<Operand, Fault> {
        let mut nodes = Vec::new();
        loop {
            let (name, line, known) = (id.text(), self.tokens.line, self.raw.node_count());
            let index = self.raw.mention(&name, line)?;
            if index == known {
                let defaults =
                    self.scopes.with_defaults(Attributes::default(), |s| &s.node_defaults);
                self.raw.describe(index, &defaults);
            }
            self.scopes.add(index, line)?;
            nodes.push((index, name));
            check_size(nodes.len(), 0, line)?;
            self.skip_port()?;
            if !self.tokens.skip(",")? {
                return Ok(Operand::Nodes(nodes));
            }
            id = self.tokens.id("a node")?;
        }
    }

    /// A port and a compass point. Any more colons are those of an address that needs quotes.
    fn skip_port(&mut self) -> Result<(), Fault> {
        for _ in 0..2 {
            if self.tokens.skip(":")? {
                self.tokens.id("a port")?;
            }
        }
        Ok(())
    }

    /// The rest of a statement that starts with nodes or a subgraph.
    fn nodes_or_links(&mut self, first: Operand, line: Option<u64>) -> Result<(), Fault> {
        let mut chain = vec![first];
        while self.tokens.skip("--")? || self.tokens.skip("->")? {
            chain.push(match self.subgraph()? {
                Some(subgraph) => subgraph,
                None => self.tokens.id("a node").and_then(|id| self.nodes(id))?,
            });
            check_size(chain.len(), 0, line)?;
        }
        let AttributeList { mut attributes, label } = self.attribute_list()?;
        match &chain[..] {
            [Operand::Subgraph(_)] => {}
            [Operand::Nodes(nodes)] => {
                for (index, name) in nodes {
                    if let Some(label) = &label {
                        attributes.set("label", &label.label(name, &self.header.name));
                    }
                    self.raw.describe(*index, &attributes);
                }
            }
            chain => {
                let is_stated = attributes.latency(line)?.is_some();
                let attributes = self.scopes.with_defaults(attributes, |s| &s.edge_defaults);
                let (latency, limit) = (attributes.latency(line)?, attributes.limit(None, line)?);
                for sides in chain.windows(2) {
                    for ends in self.pairs([&sides[0], &sides[1]], line)? {
                        self.link(ends, (latency, limit), is_stated, line)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Each node of one side with each of the other. They are counted before any is made.
    fn pairs(&mut self, sides: [&Operand; 2], line: Option<u64>) -> Result<Vec<[usize; 2]>, Fault> {
        let [left, right] = sides.map(|side| match side {
            Operand::Nodes(nodes) => nodes.len(),
            Operand::Subgraph(number) => self.scopes.nodes(*number).len(),
        });
        let count = left.saturating_mul(right);
        self.pairs = self.pairs.saturating_add(count);
        check_size(0, self.pairs, line)?;
        let node = |side: &Operand, at: usize| match side {
            Operand::Nodes(nodes) => nodes[at].0,
            Operand::Subgraph(number) => self.scopes.nodes(*number)[at],
        };
        Ok((0..count).map(|at| [node(sides[0], at / right), node(sides[1], at % right)]).collect())
    }

    /// In a strict graph, a link that is written again takes the latency that is stated there.
    fn link(
        &mut self,
        mut ends: [usize; 2],
        (latency, limit): (Option<Latency>, Option<Rate>),
        is_stated: bool,
        line: Option<u64>,
    ) -> Result<(), Fault> {
        if !self.header.is_directed {
            ends.sort_unstable();
        }
        if let Some(&link) = self.links.get(&ends) {
            if let Some(latency) = latency.filter(|_| is_stated) {
                self.raw.set_latency(link, latency);
            }
        } else {
            let link = self.raw.connect(ends, latency, line)?;
            self.raw.limit_last_link(limit);
            if self.header.is_strict {
                self.links.insert(ends, link);
            }
        }
        Ok(())
    }

    fn attribute_list(&mut self) -> Result<AttributeList, Fault> {
        let mut list = AttributeList::default();
        while self.tokens.skip("[")? {
            while !self.tokens.skip("]")? {
                let key = self.tokens.id("an attribute or ']'")?.text();
                self.tokens.expect("=")?;
                let value = self.tokens.id("a value")?;
                if key.eq_ignore_ascii_case("label") {
                    list.label = Some(value);
                } else if key == "style" && value.text().contains("invis") {
                    let warning = "what has style=invis is read like the rest: remove it if it is only there for the layout";
                    self.raw.warnings.insert(warning.into());
                } else {
                    list.attributes.set(&key, &value.text());
                }
                while self.tokens.skip(",")? || self.tokens.skip(";")? {}
            }
        }
        Ok(list)
    }
}
