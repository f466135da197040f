//! How the values of settings are read and shown.

/// Each unit with its size in the base unit, largest first.
type Units = &'static [(&'static str, f64)];

const TIME: Units =
    &[("d", 86_400_000.0), ("h", 3_600_000.0), ("min", 60_000.0), ("s", 1000.0), ("ms", 1.0), ("us", 0.001)];
const MEMORY: Units = &[("TB", 1_073_741_824.0), ("GB", 1_048_576.0), ("MB", 1024.0), ("kB", 1.0), ("B", 1.0 / 1024.0)];

#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Bool,
    Integer,
    Millis,
    Kilobytes,
    Real,
    Choice(&'static [&'static str]),
    Text,
}

pub(crate) fn on_or_off(is_on: bool) -> &'static str {
    if is_on { "on" } else { "off" }
}

impl Kind {
    /// As `pg_settings` calls it.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Bool => "bool",
            Self::Integer | Self::Millis | Self::Kilobytes => "integer",
            Self::Real => "real",
            Self::Choice(_) => "enum",
            Self::Text => "string",
        }
    }

    fn units(self) -> Units {
        match self {
            Self::Millis => TIME,
            Self::Kilobytes => MEMORY,
            _ => &[],
        }
    }

    pub(crate) fn base_unit(self) -> Option<&'static str> {
        self.units().iter().find(|(_, size)| *size == 1.0).map(|(unit, _)| *unit)
    }

    /// The one spelling of a value, in the base unit. None if it is not valid.
    pub(super) fn read(self, text: &str) -> Option<String> {
        let lower = text.trim().to_lowercase();
        match self {
            Self::Bool => switch(&lower).map(|is_on| on_or_off(is_on).to_owned()),
            Self::Integer | Self::Millis | Self::Kilobytes => self.amount(text.trim()).map(|amount| amount.to_string()),
            Self::Real => lower.parse::<f64>().ok().filter(|number| *number >= 0.0).map(|number| number.to_string()),
            Self::Choice(choices) => choices.contains(&lower.as_str()).then_some(lower),
            Self::Text => Some(text.to_owned()),
        }
    }

    fn amount(self, text: &str) -> Option<i32> {
        let count = text.trim_end_matches(|letter: char| letter.is_ascii_alphabetic());
        let size = match &text[count.len()..] {
            "" => 1.0,
            unit => self.units().iter().find(|(known, _)| *known == unit)?.1,
        };
        let amount = (count.trim_end().parse::<f64>().ok()? * size).round_ties_even();
        let least = if self.units().is_empty() { i32::MIN } else { 0 };
        (f64::from(least)..=f64::from(i32::MAX)).contains(&amount).then_some(amount as i32)
    }

    /// An amount is shown in the largest unit that divides it.
    pub(super) fn show(self, value: String) -> String {
        let amount = value.parse::<f64>().unwrap_or_default();
        let fitting = self.units().iter().find(|(_, size)| amount > 0.0 && amount % size == 0.0);
        fitting.map_or(value, |(unit, size)| format!("{}{unit}", amount / size))
    }
}

/// PostgreSQL takes any prefix that only one of the words has.
fn switch(text: &str) -> Option<bool> {
    let begins = |words: [&str; 4]| words.iter().any(|word| word.starts_with(text));
    let (is_on, is_off) = (begins(["on", "true", "yes", "1"]), begins(["off", "false", "no", "0"]));
    (is_on != is_off).then_some(is_on)
}

/// Names between commas, each bare or in double quotes. None if the list is malformed.
pub(super) fn split_names(text: &str) -> Option<Vec<String>> {
    let (mut names, mut rest) = (Vec::new(), text.trim());
    while !rest.is_empty() {
        let mut name = String::new();
        if rest.starts_with('"') {
            while let Some(quoted) = rest.strip_prefix('"') {
                let (piece, after) = quoted.split_once('"')?;
                name.push_str(piece);
                name.extend(after.starts_with('"').then_some('"'));
                rest = after;
            }
        } else {
            let end = rest.find(|letter: char| letter == ',' || letter.is_whitespace()).unwrap_or(rest.len());
            name.push_str(Some(&rest[..end]).filter(|bare| !bare.is_empty())?);
            rest = &rest[end..];
        }
        names.push(name);
        if !rest.is_empty() {
            rest = Some(rest.trim_start().strip_prefix(',')?.trim_start()).filter(|next| !next.is_empty())?;
        }
    }
    Some(names)
}
