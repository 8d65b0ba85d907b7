//! The terms that have a meaning. The graph spells them with these prefixes, whatever the file's.

pub(crate) const NAMESPACES: [(&str, &str); 2] = [
    ("policy:", "http://someuri.com/ontologies/policy#"),
    ("rdf:", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
];

pub(crate) const TYPE: &str = "rdf:type";
pub(crate) const VARIABLE: &str = "policy:Variable";
pub(crate) const HAS: &str = "policy:PolicyRule";
pub(crate) const OVERRIDES: &str = "policy:overrides";

pub(crate) const ACTOR: &str = "policy:actor";
pub(crate) const OBLIGED_TO: &str = "policy:obligedTo";
pub(crate) const ACTION: &str = "policy:action";
pub(crate) const CONDITION: &str = "policy:condition";
pub(crate) const IN_POLICY: &str = "policy:inPolicy";
pub(crate) const ACTION_NAME: &str = "policy:actionName";
pub(crate) const FIRST: &str = "policy:first";
pub(crate) const SECOND: &str = "policy:second";
pub(crate) const OPERAND: &str = "policy:operand";
pub(crate) const SUBJECT: &str = "rdf:subject";
pub(crate) const PREDICATE: &str = "rdf:predicate";
pub(crate) const OBJECT: &str = "rdf:object";

/// The properties that make their subject a part of a rule, and so no thing of the domain.
pub(crate) const PARTS: [&str; 12] = [
    ACTOR,
    OBLIGED_TO,
    ACTION,
    CONDITION,
    IN_POLICY,
    ACTION_NAME,
    FIRST,
    SECOND,
    OPERAND,
    SUBJECT,
    PREDICATE,
    OBJECT,
];

/// What a part of a rule is. The text is what the logic writes for it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Class {
    /// A rule whose first argument is its actor.
    Licence(&'static str),
    /// A rule whose first argument is the one to whom it is owed.
    Duty(&'static str),
    Precedence(&'static str),
    Action,
    TwoActions(&'static str),
    OneAction(&'static str),
    Delegate,
    Statement,
    TwoConditions(&'static str),
    Not,
}

impl Class {
    pub(crate) fn named(term: &str) -> Option<Self> {
        Some(match term {
            "policy:Right" => Self::Licence("right"),
            "policy:Prohibition" => Self::Licence("prohibition"),
            "policy:Obligation" => Self::Duty("obligation"),
            "policy:Dispensation" => Self::Duty("dispensation"),
            "policy:PositivePrecedence" => Self::Precedence("positive"),
            "policy:NegativePrecedence" => Self::Precedence("negative"),
            "policy:Action" => Self::Action,
            "policy:Sequence" => Self::TwoActions("seq"),
            "policy:Choice" => Self::TwoActions("nond"),
            "policy:Once" => Self::OneAction("once"),
            "policy:Iteration" => Self::OneAction("iteration"),
            "policy:Delegate" => Self::Delegate,
            "rdf:Statement" => Self::Statement,
            "policy:And" => Self::TwoConditions(", "),
            "policy:Or" => Self::TwoConditions(" ; "),
            "policy:Not" => Self::Not,
            _ => return None,
        })
    }
}

pub(crate) fn is_known(term: &str) -> bool {
    [TYPE, VARIABLE, HAS, OVERRIDES].contains(&term)
        || PARTS.contains(&term)
        || Class::named(term).is_some()
}

/// Whether the logic would take a fact with this functor for something else.
pub(crate) fn is_reserved(functor: &str) -> bool {
    ["has", "rule", "overrides", "precedence", "implicit", "check-first", "not", "matches"]
        .contains(&functor)
        || functor.ends_with("SpeechAct")
}
