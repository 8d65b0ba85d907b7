//! Integers, times and durations, as they are read and written.

use std::fmt::{self, Display, Formatter};
use std::time::{Duration, UNIX_EPOCH};

use crate::Term;

pub(crate) const DAY: i64 = 24 * 60 * 60 * 1000;
const YEAR_10000: i64 = 253_402_300_800_000;

/// What a number measures. Numbers of different units cannot be compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unit {
    /// `42`.
    Integer,
    /// `8h30m`.
    Duration,
    /// `2007-01-01` or `2007-01-01T08:00`, in UTC.
    Time,
    /// `08:00`, on any day.
    TimeOfDay,
}

impl Unit {
    /// The term for so many, unless it could not be written.
    pub fn of(self, n: i128) -> Option<Term> {
        let range = match self {
            Self::Integer | Self::Duration => -i64::MAX..=i64::MAX,
            Self::Time => 0..=YEAR_10000 - 1,
            Self::TimeOfDay => 0..=DAY,
        };
        i64::try_from(n).ok().filter(|n| range.contains(n)).map(|n| Term::Number(self, n))
    }

    pub(crate) fn write(self, f: &mut Formatter<'_>, n: i64) -> fmt::Result {
        match self {
            Self::Integer => n.fmt(f),
            Self::Duration => duration(f, n),
            Self::Time => f.write_str(short(&time(n.clamp(0, YEAR_10000 - 1)))),
            Self::TimeOfDay if n == DAY => f.write_str("24:00"),
            Self::TimeOfDay => {
                let time = time(n.rem_euclid(DAY));
                f.write_str(short(time.split_once('T').map_or("", |(_, clock)| clock)))
            }
        }
    }
}

/// Reads a word that starts with a digit.
pub(crate) fn read(word: &str) -> Option<Term> {
    let (unit, time) = match word.as_bytes() {
        digits if digits.iter().all(u8::is_ascii_digit) => {
            return Unit::Integer.of(word.parse().ok()?);
        }
        b"24:00" => return Unit::TimeOfDay.of(DAY.into()),
        [_, _, b':', ..] => (Unit::TimeOfDay, since_1970(&format!("1970-01-01T{word}"))?),
        [_, _, _, _, b'-', ..] => (Unit::Time, since_1970(word)?),
        _ => (Unit::Duration, humantime::parse_duration(word).ok()?),
    };
    unit.of(time.as_millis().try_into().ok()?)
}

fn since_1970(time: &str) -> Option<Duration> {
    let time = time.strip_suffix('Z').unwrap_or(time);
    let rest = match time.len() {
        10 => "T00:00:00",
        16 => ":00",
        _ => "",
    };
    humantime::parse_rfc3339(&format!("{time}{rest}Z")).ok()?.duration_since(UNIX_EPOCH).ok()
}

fn time(milliseconds: i64) -> String {
    let time = UNIX_EPOCH + Duration::from_millis(milliseconds.unsigned_abs());
    humantime::format_rfc3339_millis(time).to_string()
}

/// Leaves out the parts at the end that are zero.
fn short(time: &str) -> &str {
    let time = time.trim_end_matches('Z');
    let time = time.strip_suffix(":00.000").or(time.strip_suffix(".000")).unwrap_or(time);
    time.strip_suffix("T00:00").unwrap_or(time)
}

fn duration(f: &mut Formatter<'_>, n: i64) -> fmt::Result {
    f.write_str(if n == 0 {
        "0s"
    } else if n < 0 {
        "-"
    } else {
        ""
    })?;
    let mut left = n.unsigned_abs();
    for (size, name) in [(86_400_000, "d"), (3_600_000, "h"), (60_000, "m"), (1000, "s"), (1, "ms")]
    {
        if left >= size {
            write!(f, "{}{name}", left / size)?;
        }
        left %= size;
    }
    Ok(())
}
