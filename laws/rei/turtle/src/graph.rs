//! The triples of a document, and words for its nodes.

use std::collections::{HashMap, HashSet};

use oxrdf::{BlankNode, Literal};
use oxttl::n3::{N3Parser, N3Quad, N3Term};

use crate::Error;
use crate::vocabulary::{self, Class, NAMESPACES, PARTS, TYPE, VARIABLE};

/// What relative IRIs such as `<#>` are resolved against, so that no output depends on a file's path.
const BASE: &str = "file:///policy";
/// Blank nodes that an error goes up through, in search of one with a name.
const STEPS: usize = 4;

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Node {
    /// Such as `policy:actor`.
    Vocabulary(String),
    Iri(String),
    Blank(BlankNode),
    Literal(Literal),
    /// N3's `?x`.
    Variable(String),
}

pub(crate) struct Triple {
    pub(crate) subject: Node,
    pub(crate) predicate: Node,
    pub(crate) object: Node,
    pub(crate) line: usize,
}

#[derive(Default)]
pub(crate) struct Graph {
    /// In the order in which they end, and each only once.
    pub(crate) triples: Vec<Triple>,
    by_subject: HashMap<Node, Vec<usize>>,
    parts: HashSet<Node>,
    variables: HashSet<Node>,
}

impl Node {
    pub(crate) fn word(&self) -> Option<&str> {
        if let Self::Vocabulary(word) = self { Some(word) } else { None }
    }

    pub(crate) fn is(&self, word: &str) -> bool {
        self.word() == Some(word)
    }

    fn new(term: N3Term) -> Self {
        match term {
            N3Term::NamedNode(iri) => {
                let word = NAMESPACES.iter().find_map(|(prefix, namespace)| {
                    Some(format!("{prefix}{}", iri.as_str().strip_prefix(namespace)?))
                });
                // The rest of RDF's terms, such as `rdf:value`, are the domain's to use.
                word.filter(|word| word.starts_with("policy:") || vocabulary::is_known(word))
                    .map_or_else(|| Self::Iri(iri.into_string()), Self::Vocabulary)
            }
            N3Term::BlankNode(node) => Self::Blank(node),
            N3Term::Literal(literal) => Self::Literal(literal),
            N3Term::Variable(variable) => Self::Variable(variable.into_string()),
        }
    }
}

impl Triple {
    pub(crate) fn class(&self) -> Option<Class> {
        Class::named(self.object.word().filter(|_| self.predicate.is(TYPE))?)
    }

    pub(crate) fn declares_variable(&self) -> bool {
        self.predicate.is(TYPE) && self.object.is(VARIABLE)
    }

    pub(crate) fn error(&self, reason: String) -> Error {
        Error { line: Some(self.line), column: None, reason }
    }
}

impl Graph {
    pub(crate) fn parse(turtle: &str) -> Result<Self, Error> {
        let parser = N3Parser::new().with_base_iri(BASE);
        let unplaced = |reason| Error { line: None, column: None, reason };
        let mut parser = parser.map_err(|error| unplaced(error.to_string()))?.low_level();
        let (mut graph, mut seen) = (Self::default(), HashSet::new());
        // The parser gives a triple no position, so it is fed a line at a time.
        let mut lines = (1..).zip(turtle.split_inclusive('\n')).peekable();
        while let Some((line, text)) = lines.next() {
            parser.extend_from_slice(text.as_bytes());
            if lines.peek().is_none() {
                parser.end();
            }
            while let Some(quad) = parser.parse_next() {
                let quad = quad.map_err(|error| {
                    let from_one = |n: u64| usize::try_from(n).ok()?.checked_add(1);
                    let at = error.location().start;
                    let reason = error.message().to_owned();
                    Error { line: from_one(at.line), column: from_one(at.column), reason }
                })?;
                if seen.insert(quad.clone()) {
                    graph.add(quad, line)?;
                }
            }
        }
        Ok(graph)
    }

    pub(crate) fn about(&self, node: &Node) -> impl Iterator<Item = &Triple> + use<'_> {
        self.by_subject.get(node).into_iter().flatten().filter_map(|&at| self.triples.get(at))
    }

    /// Whether it is a rule, a precedence, an action or a condition, or has a property of one.
    pub(crate) fn is_part(&self, node: &Node) -> bool {
        self.parts.contains(node)
    }

    pub(crate) fn is_variable(&self, node: &Node) -> bool {
        matches!(node, Node::Variable(_)) || self.variables.contains(node)
    }

    /// A blank node is known by the way to it.
    pub(crate) fn describe(&self, node: &Node) -> String {
        let (mut way, mut node) = (String::new(), node);
        for _ in 0..STEPS {
            let Node::Blank(_) = node else { break };
            let Some(triple) = self.triples.iter().find(|it| it.object == *node) else { break };
            way += &format!("the {} of ", name(&triple.predicate));
            node = &triple.subject;
        }
        way + &name(node)
    }

    /// An error about `node`, on the line of `at`.
    pub(crate) fn fault(&self, at: &Triple, node: &Node, what: &str) -> Error {
        at.error(format!("{} {what}", self.describe(node)))
    }

    fn add(&mut self, quad: N3Quad, line: usize) -> Result<(), Error> {
        let [subject, predicate, object] =
            [quad.subject, quad.predicate, quad.object].map(Node::new);
        let triple = Triple { subject, predicate, object, line };
        let Triple { subject, predicate, object, .. } = &triple;
        if !quad.graph_name.is_default_graph() {
            let reason = format!("{} is in an N3 formula, which has no translation", name(subject));
            return Err(triple.error(reason));
        }
        let words = [subject, predicate, object].map(Node::word);
        if let Some(word) = words.into_iter().flatten().find(|word| !vocabulary::is_known(word)) {
            return Err(triple.error(format!("{word} is not in the policy vocabulary")));
        }
        if triple.declares_variable() {
            self.variables.insert(subject.clone());
        } else if triple.class().is_some() || PARTS.iter().any(|part| predicate.is(part)) {
            self.parts.insert(subject.clone());
        }
        self.by_subject.entry(subject.clone()).or_default().push(self.triples.len());
        self.triples.push(triple);
        Ok(())
    }
}

fn name(node: &Node) -> String {
    match node {
        Node::Vocabulary(word) => word.clone(),
        Node::Iri(iri) => {
            format!("<{}>", iri.strip_prefix(BASE).filter(|it| it.starts_with('#')).unwrap_or(iri))
        }
        Node::Blank(_) => "a blank node".to_owned(),
        Node::Literal(literal) => literal.to_string(),
        Node::Variable(name) => format!("?{name}"),
    }
}
