//! Single nodes as atoms, variables, integers and times.

use std::collections::{HashMap, HashSet};

use oxrdf::Literal;
use oxrdf::vocab::{rdf, xsd};

use crate::Error;
use crate::graph::{Graph, Node, Triple};
use crate::vocabulary::is_reserved;

/// The names given so far, so that no two nodes get the same one.
pub(crate) struct Terms<'a> {
    graph: &'a Graph,
    atoms: HashMap<&'a str, &'a Node>,
    variables: HashMap<&'a Node, String>,
    taken: HashSet<String>,
}

impl<'a> Terms<'a> {
    pub(crate) fn new(graph: &'a Graph) -> Self {
        Self { graph, atoms: HashMap::new(), variables: HashMap::new(), taken: HashSet::new() }
    }

    /// A variable or a constant. In each of these, `at` is the triple that an error points to.
    pub(crate) fn term(&mut self, at: &Triple, node: &'a Node) -> Result<String, Error> {
        match node {
            Node::Variable(name) => Ok(self.variable(node, name)),
            Node::Iri(iri) if self.graph.is_variable(node) => {
                Ok(self.variable(node, local_name(iri).unwrap_or_default()))
            }
            _ => self.constant(at, node),
        }
    }

    pub(crate) fn constant(&mut self, at: &Triple, node: &'a Node) -> Result<String, Error> {
        match node {
            Node::Literal(it) => literal(it).map_err(|why| self.graph.fault(at, node, why)),
            _ => self.thing(at, node).map(atom),
        }
    }

    pub(crate) fn functor(&mut self, at: &Triple, node: &'a Node) -> Result<String, Error> {
        let why = match self.thing(at, node)? {
            // With the namespace misspelt, every named rule would pass for facts.
            "PolicyRule" => "is not in the policy namespace",
            name if is_reserved(name) => "has a name that Rei reserves",
            name if name.starts_with(char::is_alphabetic) => return Ok(atom(name)),
            _ => "must start with a letter, or it could pass for an operator",
        };
        Err(self.graph.fault(at, node, why))
    }

    /// The name of a rule.
    pub(crate) fn rule(&mut self, at: &Triple, node: &'a Node) -> Result<String, Error> {
        self.name(at, node).map(atom)
    }

    /// The name of something in the domain.
    pub(crate) fn thing(&mut self, at: &Triple, node: &'a Node) -> Result<&'a str, Error> {
        if self.graph.is_part(node) {
            return Err(self.graph.fault(
                at,
                node,
                "is a part of a rule, and a name is needed here",
            ));
        }
        self.name(at, node)
    }

    fn name(&mut self, at: &Triple, node: &'a Node) -> Result<&'a str, Error> {
        let why = match node {
            _ if self.graph.is_variable(node) => "is a variable, and a name is needed here",
            Node::Iri(iri) if iri == rdf::NIL.as_str() => "is a list, which has no translation",
            Node::Iri(iri) => {
                let name = local_name(iri).unwrap_or(iri);
                let first = *self.atoms.entry(name).or_insert(node);
                if first == node {
                    return Ok(name);
                }
                &format!("and {} would both be {}", self.graph.describe(first), atom(name))
            }
            Node::Vocabulary(_) => "has no meaning here",
            _ => "must be an IRI",
        };
        Err(self.graph.fault(at, node, why))
    }

    fn variable(&mut self, node: &'a Node, name: &str) -> String {
        let fresh = || {
            let mut name = name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
            match name.get_mut(..1).filter(|it| it.starts_with(char::is_alphabetic)) {
                Some(initial) => initial.make_ascii_uppercase(),
                None => name.insert(0, 'V'),
            }
            while !self.taken.insert(name.clone()) {
                name = format!("{name}_{}", self.taken.len());
            }
            name
        };
        self.variables.entry(node).or_insert_with(fresh).clone()
    }
}

/// The fragment, or else the path's last segment. A host's name and a query are neither.
fn local_name(iri: &str) -> Option<&str> {
    let segment = || {
        let path = iri.split_once("://").map_or(iri, |(_, rest)| rest);
        path.rsplit_once('/').filter(|_| !iri.contains('?'))
    };
    iri.split_once('#').or_else(segment).map(|(_, name)| name).filter(|name| !name.is_empty())
}

fn atom(text: &str) -> String {
    let is_word = |word: &str| {
        !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
    };
    if text.starts_with(|c: char| c.is_ascii_lowercase()) && text.split('-').all(is_word) {
        return text.to_owned();
    }
    let mut quoted = String::from('\'');
    for c in text.chars() {
        match c {
            '\\' | '\'' => quoted.extend(['\\', c]),
            '\n' => quoted += "\\n",
            _ if c.is_control() => quoted += &format!("\\u{:04X}", u32::from(c)),
            _ => quoted.push(c),
        }
    }
    quoted + "'"
}

fn literal(literal: &Literal) -> Result<String, &'static str> {
    let text = literal.value();
    match literal.datatype() {
        xsd::STRING => Ok(atom(text)),
        xsd::BOOLEAN if matches!(text, "true" | "false") => Ok(text.to_owned()),
        xsd::INTEGER => {
            text.parse().map(|n: i64| n.to_string()).or(Err("is no integer of 64 bits"))
        }
        xsd::DATE_TIME => {
            let time = text.strip_suffix("+00:00").map_or(text.to_owned(), |it| format!("{it}Z"));
            is_time(&time)
                .then_some(time)
                .ok_or("is no time in UTC, in whole seconds, from 1970 on")
        }
        xsd::DATE if is_time(&format!("{text}T00:00:00Z")) => Ok(text.to_owned()),
        xsd::DATE => Err("is no date without a zone, from 1970 on"),
        _ => Err("is not plain text, an integer, true, false, an xsd:dateTime or an xsd:date"),
    }
}

/// Times are written bare, so only the one spelling that is printed will do.
fn is_time(text: &str) -> bool {
    let time = humantime::parse_rfc3339(text);
    time.is_ok_and(|time| humantime::format_rfc3339_seconds(time).to_string() == text)
}
