//! The names in a leaf, as terms.

use lgi_abi::Term;
use lgi_abi::term::Writer;
use x509_parser::prelude::{AttributeTypeAndValue, GeneralName};

use super::{Chain, X509Error};
use crate::TermBuf;

/// In the order `name`, `organization`, `unit`, `email`, `dns`, and each only once.
pub(super) fn of(chain: &Chain<'_>) -> Result<Vec<TermBuf>, X509Error> {
    let leaf = &chain.leaf.fields;
    let subject = leaf.subject();
    let names = texts(subject.iter_common_name())?;
    if names.len() != 1 {
        return Err(X509Error::CommonNames(names.len()));
    }
    // webpki applies name constraints to alternative names only, so this one would escape them.
    let is_free = chain.issuers().all(|it| matches!(it.fields.name_constraints(), Ok(None)));
    let (mut emails, mut hosts) = (texts(subject.iter_email().filter(|_| is_free))?, Vec::new());
    let alternatives = leaf.subject_alternative_name().map_err(|_| X509Error::UnreadableName)?;
    for name in alternatives.iter().flat_map(|it| &it.value.general_names) {
        match *name {
            GeneralName::RFC822Name(email) => emails.push(email),
            GeneralName::DNSName(host) => hosts.push(host),
            GeneralName::Invalid(..) => return Err(X509Error::UnreadableName),
            _ => {}
        }
    }
    let fields = [
        ("name", names),
        ("organization", texts(subject.iter_organization())?),
        ("unit", texts(subject.iter_organizational_unit())?),
        ("email", emails),
        ("dns", hosts),
    ];
    let mut attributes = Vec::new();
    for (functor, values) in fields {
        for attribute in values.into_iter().map(|value| attribute(functor, value)) {
            if !attributes.contains(&attribute) {
                attributes.push(attribute);
            }
        }
    }
    Ok(attributes)
}

fn texts<'a, 'b: 'a>(
    values: impl Iterator<Item = &'a AttributeTypeAndValue<'b>>,
) -> Result<Vec<&'a str>, X509Error> {
    values.map(|value| value.as_str().map_err(|_| X509Error::UnreadableName)).collect()
}

/// Written and never parsed, so that a name stays text whatever is in it.
fn attribute(functor: &str, value: &str) -> TermBuf {
    let mut out = Writer::default();
    out.functor(functor);
    out.text(value);
    Term::from_bytes(&out.0).into()
}
