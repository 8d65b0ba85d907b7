//! Names, and the addresses that are made of them.

use crate::limits::NAME_BYTES;

/// A name that breaks the rule for names.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "{0:?} is not a usable name: a name has 1 to {NAME_BYTES} ASCII letters, digits, `-`, `_` \
     or `.`, and starts with a letter or a digit"
)]
pub struct BadName(String);

/// Checks the name of an agent, a controller, an endpoint, a law or a setting. The rule keeps a
/// name the same in a URL, a file name and a scenario.
pub fn check_name(name: &str) -> Result<(), BadName> {
    let usable = name.len() <= NAME_BYTES
        && name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    if usable { Ok(()) } else { Err(BadName(name.chars().take(2 * NAME_BYTES).collect())) }
}

/// Takes `NAME` or `NAME@CONTROLLER` apart.
pub fn split_address(address: &str) -> Result<(&str, Option<&str>), BadName> {
    let (name, controller) = address.split_once('@').map_or((address, None), |(n, c)| (n, Some(c)));
    [name].into_iter().chain(controller).try_for_each(check_name)?;
    Ok((name, controller))
}

/// Checks whom an actor sends to: an address, or a *logical* one of the form `NAME/NAME`. That leads
/// nowhere, unless a law finds an address for it.
pub fn check_addressee(to: &str) -> Result<(), BadName> {
    match to.split_once('/') {
        Some((whose, law)) => check_name(whose).and(check_name(law)),
        None => split_address(to).map(drop),
    }
}
