//! The values that `lgi law bind` writes into a module.

use std::collections::BTreeMap;
use std::fmt;

use lgi_abi::manifest::{Declaration, Kind, Manifest};
use lgi_abi::name::{check_name, split_address};
use lgi_abi::{LawId, LawRef, PublicKey, Setting, Signer, TermBuf};
use lgi_protocol::Digest;

/// A setting's value. It shows as it is typed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Bound {
    /// An authority, a legislator or the controllers' authority: `KEY`.
    Key(PublicKey),
    /// `ADDRESS:KEY`.
    Alias(String, PublicKey),
    /// Another law.
    Portal(Portal),
    /// The name of the law refined.
    Superior(String),
    /// The hash of the module that this one is to replace.
    Predecessor(Digest),
    /// A term.
    Value(TermBuf),
}

/// The law that a portal names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Portal {
    /// `ID`.
    Id(LawId),
    /// `NAME:KEY`.
    Signed(String, PublicKey),
}

/// Why a setting cannot be bound.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum SettingError {
    #[error("{law} has no setting {name:?}; it has {known}")]
    Unknown { law: String, name: String, known: String },
    #[error("the setting `{name}` takes {expected}")]
    Misfit { name: String, expected: String },
    #[error("{0}")]
    Section(String),
}

impl Bound {
    /// Reads a value as it is typed.
    pub fn parse(setting: &Declaration, text: &str) -> Result<Self, SettingError> {
        let named_key = |is_usable: fn(&str) -> bool| {
            let (name, key) = text.rsplit_once(':').filter(|&(name, _)| is_usable(name))?;
            Some((name.to_owned(), key.parse().ok()?))
        };
        let (value, expected) = match &setting.kind {
            Kind::Authority | Kind::Legislator | Kind::Controllers => {
                (text.parse().ok().map(Self::Key), "a public key of 64 hex digits".to_owned())
            }
            Kind::Alias => (
                named_key(|address| split_address(address).is_ok())
                    .map(|(address, key)| Self::Alias(address, key)),
                "an agent's address and its actor's public key, as ADDRESS:KEY".to_owned(),
            ),
            Kind::Portal => {
                let signed = named_key(|name| check_name(name).is_ok());
                let signed = signed.map(|(name, key)| Portal::Signed(name, key));
                let portal = signed.or_else(|| text.parse().ok().map(Portal::Id));
                let expected = "a law's id, or its name and its signer's public key, as NAME:KEY";
                (portal.map(Self::Portal), expected.to_owned())
            }
            Kind::Superior => {
                let name = check_name(text).ok().map(|()| Self::Superior(text.to_owned()));
                (name, "the name of a law".to_owned())
            }
            Kind::Predecessor => (
                text.parse().ok().map(Self::Predecessor),
                "a module's hash of 64 hex digits".to_owned(),
            ),
            Kind::Value(shape) => match text.parse::<TermBuf>() {
                Ok(term) => {
                    let expected = format!("{shape}, and not {term}");
                    (shape.admits(term.as_term()).then_some(Self::Value(term)), expected)
                }
                Err(error) => (None, format!("a term: {error}")),
            },
        };
        value.ok_or_else(|| SettingError::Misfit { name: setting.name.clone(), expected })
    }

    /// As the settings section holds it.
    pub fn to_term(&self) -> TermBuf {
        match self {
            Self::Value(term) => term.clone(),
            _ => TermBuf::text(&self.to_string()),
        }
    }

    /// As a law sees it.
    pub(crate) fn view(&self) -> Option<Setting<'_>> {
        Some(match self {
            Self::Key(key) => Setting::Key(*key),
            Self::Alias(address, key) => Setting::Alias { address, key: *key },
            Self::Portal(portal) => Setting::Portal(portal.law()),
            Self::Value(term) => Setting::Value(term.as_term()),
            Self::Superior(_) | Self::Predecessor(_) => return None,
        })
    }
}

impl Portal {
    pub(crate) fn law(&self) -> LawRef<'_> {
        match self {
            Self::Id(id) => LawRef::Id(*id),
            Self::Signed(name, key) => LawRef::Signed(Signer { name, key: *key }),
        }
    }
}

impl fmt::Display for Bound {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Key(key) => key.fmt(f),
            Self::Alias(name, key) | Self::Portal(Portal::Signed(name, key)) => {
                write!(f, "{name}:{key}")
            }
            Self::Portal(Portal::Id(id)) => id.fmt(f),
            Self::Superior(name) => name.fmt(f),
            Self::Predecessor(hash) => hash.fmt(f),
            Self::Value(term) => term.fmt(f),
        }
    }
}

pub(crate) fn declaration<'a>(
    manifest: &'a Manifest,
    name: &str,
) -> Result<&'a Declaration, SettingError> {
    manifest.settings.iter().find(|setting| setting.name == name).ok_or_else(|| {
        let known: Vec<_> = manifest.settings.iter().map(|setting| setting.name.as_str()).collect();
        let (law, name) = (manifest.name.clone(), name.to_owned());
        SettingError::Unknown { law, name, known: known.join(", ") }
    })
}

/// The manifest's defaults, overlaid with the settings section.
pub(crate) fn read(
    manifest: &Manifest,
    section: Option<&[u8]>,
) -> Result<BTreeMap<String, Bound>, SettingError> {
    let mut settings = BTreeMap::new();
    for setting in &manifest.settings {
        if let Some(default) = &setting.default {
            settings.insert(setting.name.clone(), Bound::parse(setting, default)?);
        }
    }
    let bound: BTreeMap<String, TermBuf> = serde_json::from_slice(section.unwrap_or(b"{}"))
        .map_err(|error| SettingError::Section(error.to_string()))?;
    for (name, term) in bound {
        let setting = declaration(manifest, &name)?;
        let typed = match (&setting.kind, term.as_term().as_text()) {
            (Kind::Value(_), _) | (_, None) => term.to_string(),
            (_, Some(text)) => text.to_owned(),
        };
        settings.insert(name, Bound::parse(setting, &typed)?);
    }
    Ok(settings)
}
