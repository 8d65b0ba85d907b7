//! Quantities that a law conserves: what holds them, what carries them, and the balance of a ruling.
//!
//! It lives here so that the SDK's macro and its native test kit run the same code as the engine.

mod balance;
mod measure;

use serde::{Deserialize, Serialize};

use crate::limits::QUANTITY_PATTERNS;
use crate::manifest::{Manifest, Shape};
use crate::name::check_name;
use crate::state::{Entry, State};
use crate::{Level, Pattern, Term};
pub use balance::{Balance, Negative};
pub use measure::Measure;

/// Something that no ruling may make or lose, unless the declaring level mints or burns it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Quantity {
    /// Its name, which its successors keep.
    pub name: String,
    /// How many of its units make one of those of the law's first version.
    pub factor: u32,
    /// The terms of the control state that hold it.
    pub held: Vec<Measure>,
    /// The declaring level's obligations that hold it.
    pub obligations: Vec<Measure>,
    /// The messages that carry it.
    pub carried: Vec<Measure>,
}

impl Default for Quantity {
    fn default() -> Self {
        let (name, held, obligations, carried) = Default::default();
        Self { name, factor: 1, held, obligations, carried }
    }
}

impl Quantity {
    /// What one copy of an entry holds, if `level` declares this.
    #[inline]
    pub fn held_by(&self, entry: Entry<'_>, level: Level) -> i128 {
        self.holding(entry, level).map_or(0, |(measure, amount)| measure.signed(amount))
    }

    /// What a whole state holds.
    pub fn held_in(&self, state: &State, level: Level) -> i128 {
        state.entries().map(|(entry, count)| self.held_by(entry, level) * i128::from(count)).sum()
    }

    /// What a term of the control state would hold, if it is a holding.
    pub fn held_as_term(&self, term: Term<'_>) -> Option<i128> {
        first(&self.held, term).map(|(measure, amount)| measure.signed(amount))
    }

    /// What an obligation of the declaring level holds.
    pub fn held_as_obligation(&self, obligation: Term<'_>) -> i128 {
        first(&self.obligations, obligation).map_or(0, |(measure, amount)| measure.signed(amount))
    }

    /// What a message carries, if it is one of those that can.
    #[inline]
    pub fn carried_by(&self, message: Term<'_>) -> Option<i128> {
        first(&self.carried, message).map(|(_, amount)| amount)
    }

    /// Whether a term that matches a pattern may be a holding.
    pub fn may_hold(&self, pattern: Pattern<'_>) -> bool {
        self.held.iter().any(|measure| measure.pattern().overlaps(pattern))
    }

    /// How many of its units make one of those of a version with another factor, if that is whole.
    pub fn units_in(&self, factor: u32) -> Option<i128> {
        (self.factor.checked_rem(factor)? == 0).then(|| (self.factor / factor).into())
    }

    /// Whether it is a later form of another.
    pub fn succeeds(&self, earlier: &Self) -> bool {
        self.name == earlier.name && self.units_in(earlier.factor).is_some()
    }

    /// The pattern that an entry matches, and the number in its place.
    #[inline]
    fn holding(&self, entry: Entry<'_>, level: Level) -> Option<(&Measure, i128)> {
        let is_own = entry.level() == level;
        match entry.due() {
            Some(_) if is_own => first(&self.obligations, entry.term()),
            None if entry.is_term() && (is_own || !entry.is_private()) => {
                first(&self.held, entry.term())
            }
            _ => None,
        }
    }

    fn check(&self, manifest: &Manifest) -> Result<(), String> {
        check_name(&self.name).map_err(|error| error.to_string())?;
        if self.factor == 0 {
            return Err("its factor is 0".to_owned());
        }
        if self.held.is_empty() && self.obligations.is_empty() {
            return Err("nothing holds it; give it `held` or `obligations`".to_owned());
        }
        if let Some(measure) = self.carried.iter().find(|measure| measure.is_subtracted()) {
            return Err(format!("a message cannot be subtracted, as `{measure}` is"));
        }
        for (measures, shape, what) in [
            (&self.held, manifest.state.as_ref().unwrap_or(&Shape::Any), "term of the state"),
            (&self.obligations, &manifest.obligations, "obligation"),
            (&self.carried, &manifest.messages, "message"),
        ] {
            for (index, measure) in measures.iter().enumerate() {
                if let Some(other) = measures.iter().take(index).find(|it| it.overlaps(measure)) {
                    return Err(format!("`{other}` and `{measure}` overlap"));
                }
                measure.check(shape, what)?;
            }
        }
        Ok(())
    }
}

impl Manifest {
    /// Checks that what it conserves can be told from the terms that it declares.
    pub fn check_quantities(&self) -> Result<(), String> {
        let patterns = |it: &Quantity| it.held.len() + it.obligations.len() + it.carried.len();
        if self.conserves.iter().map(patterns).sum::<usize>() > QUANTITY_PATTERNS {
            return Err(format!("its quantities have more than {QUANTITY_PATTERNS} patterns"));
        }
        for (index, quantity @ Quantity { name, .. }) in self.conserves.iter().enumerate() {
            if self.conserves.iter().take(index).any(|earlier| earlier.name == *name) {
                return Err(format!("it conserves {name:?} twice"));
            }
            quantity.check(self).map_err(|why| format!("it cannot conserve {name:?}: {why}"))?;
        }
        Ok(())
    }
}

/// As `lgi law inspect` shows it.
impl std::fmt::Display for Quantity {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.name)?;
        if self.factor > 1 {
            write!(f, " in units of 1/{}", self.factor)?;
        }
        let parts = [
            ("held in", &self.held),
            ("held in the obligations", &self.obligations),
            ("carried by", &self.carried),
        ];
        for (index, (how, measures)) in parts.iter().filter(|(_, it)| !it.is_empty()).enumerate() {
            let measures: Vec<_> = measures.iter().map(Measure::to_string).collect();
            write!(f, "{} {how} {}", if index == 0 { ":" } else { ";" }, measures.join(", "))?;
        }
        Ok(())
    }
}

#[inline]
fn first<'m>(measures: &'m [Measure], term: Term<'_>) -> Option<(&'m Measure, i128)> {
    measures.iter().find_map(|measure| Some((measure, measure.amount(term)?)))
}
