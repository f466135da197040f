//! Numbers as spreadsheets write them: `1.234,50`, `1'200`, `$5`, `(17.75)`.

const CURRENCIES: [char; 5] = ['$', '€', '£', '¥', '₹'];
const LONGEST: usize = 128;

/// What stands between the whole number and the fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Mark {
    Point,
    Comma,
}

impl Mark {
    pub fn character(self) -> char {
        if self == Self::Point { '.' } else { ',' }
    }

    /// What may stand between thousands.
    fn groupers(self) -> [char; 3] {
        if self == Self::Point { [',', '\'', '\u{a0}'] } else { ['.', ' ', '\u{a0}'] }
    }
}

#[derive(PartialEq, Eq)]
pub(super) struct Number {
    /// As SQL writes it.
    pub plain: String,
    /// A bit for each sign.
    pub currency: u8,
    /// It is negative by brackets, or by a minus at its end.
    pub is_bookkeeping: bool,
}

pub(super) fn read(text: &str, mark: Mark) -> Option<Number> {
    if text.len() > LONGEST || text.bytes().any(|byte| byte.is_ascii_alphabetic() && !matches!(byte, b'e' | b'E')) {
        return None;
    }
    let text: String = text.chars().map(usual_form).collect();
    let (signed, outer_currency) = without_currency(text.trim());
    let bracketed = signed.strip_prefix('(').and_then(|inner| inner.strip_suffix(')'));
    let bookkeeping = bracketed.or_else(|| signed.strip_suffix('-'));
    let negated = bookkeeping.or_else(|| signed.strip_prefix('-'));
    let (unsigned, inner_currency) = without_currency(negated.unwrap_or(signed));
    let (digits, exponent) = unsigned.split_at(unsigned.find(['e', 'E']).unwrap_or(unsigned.len()));
    let (whole, fraction) = match digits.split_once(mark.character()) {
        Some((whole, fraction)) => (whole, Some(fraction)),
        None => (digits, None),
    };
    if !(are_digits(whole) || is_grouped(whole, mark)) || !fraction.is_none_or(are_digits) {
        return None;
    }
    let mut plain = String::with_capacity(text.len());
    plain.extend(negated.map(|_| '-'));
    plain.extend(whole.chars().filter(char::is_ascii_digit));
    plain.extend(fraction.into_iter().flat_map(|fraction| [".", fraction]));
    plain.push_str(exponent);
    Some(Number { plain, currency: outer_currency | inner_currency, is_bookkeeping: bookkeeping.is_some() })
}

/// Whether a plain number is like `1.234`, which is over a thousand where the comma is the decimal mark.
pub(super) fn may_be_thousands(text: &str) -> bool {
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    (5..=7).contains(&unsigned.len())
        && unsigned.as_bytes()[unsigned.len() - 4] == b'.'
        && is_grouped(unsigned, Mark::Comma)
}

fn usual_form(character: char) -> char {
    match character {
        '\u{2212}' => '-',
        '\u{202f}' | '\u{2009}' => '\u{a0}',
        '\u{2019}' => '\'',
        // The full-width forms of East Asian keyboards.
        '\u{ff01}'..='\u{ff19}' => char::from_u32(u32::from(character) - 0xfee0).unwrap_or(character),
        other => other,
    }
}

fn without_currency(text: &str) -> (&str, u8) {
    let without = |(index, sign): (usize, char)| {
        text.strip_prefix(sign).or_else(|| text.strip_suffix(sign)).map(|rest| (rest.trim(), 1_u8 << index))
    };
    CURRENCIES.into_iter().enumerate().find_map(without).unwrap_or((text, 0))
}

fn are_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_grouped(whole: &str, mark: Mark) -> bool {
    mark.groupers().into_iter().filter_map(|grouper| Some((grouper, whole.split_once(grouper)?))).any(
        |(grouper, (first, rest))| {
            are_digits(first)
                && first.len() <= 3
                && !first.starts_with('0')
                && rest.split(grouper).all(|group| group.len() == 3 && are_digits(group))
        },
    )
}
