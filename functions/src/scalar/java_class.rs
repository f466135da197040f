//! Java's classes of characters, as they are written between brackets for the regex crate.

use lakewire_error::{Error, Result};

use super::java_syntax::Flags;

const NOTHING: &str = r"[^\x00-\x{10FFFF}]";

/// The name, its ASCII meaning, and its meaning under `(?U)` or after `Is`.
const POSIX: [(&str, &str, &str); 13] = [
    ("Lower", "a-z", r"\p{Lowercase}"),
    ("Upper", "A-Z", r"\p{Uppercase}"),
    ("ASCII", r"\x00-\x7F", r"\x00-\x7F"),
    ("Alpha", "a-zA-Z", r"\p{Alphabetic}"),
    ("Digit", "0-9", r"\p{Nd}"),
    ("Alnum", "a-zA-Z0-9", r"\p{Alphabetic}\p{Nd}"),
    ("Punct", r"\x21-\x2F\x3A-\x40\x5B-\x60\x7B-\x7E", r"\p{P}"),
    ("Graph", r"\x21-\x7E", r"[^\s\p{Cc}\p{Cn}]"),
    ("Print", r"\x20-\x7E", r"[^\p{Cc}\p{Cn}]"),
    ("Blank", r"\x20\t", r"\p{Zs}\t"),
    ("Cntrl", r"\x00-\x1F\x7F", r"\p{Cc}"),
    ("XDigit", "0-9a-fA-F", r"\p{Nd}\p{Hex_Digit}"),
    ("Space", r"\x20\t-\r", r"\s"),
];

/// The crate knows no Unicode blocks. These are the ones that cleaning text calls for. Names are in lower case.
const OTHERS: [(&str, &str); 13] = [
    ("inbasiclatin", r"\x00-\x7F"),
    ("inlatin1supplement", r"\x{80}-\x{FF}"),
    ("incombiningdiacriticalmarks", r"\x{300}-\x{36F}"),
    ("ingreek", r"\x{370}-\x{3FF}"),
    ("incyrillic", r"\x{400}-\x{4FF}"),
    ("inarabic", r"\x{600}-\x{6FF}"),
    ("incjkunifiedideographs", r"\x{4E00}-\x{9FFF}"),
    ("javalowercase", r"\p{Lowercase}"),
    ("javauppercase", r"\p{Uppercase}"),
    ("javaletter", r"\p{L}"),
    ("javadigit", r"\p{Nd}"),
    ("javaletterordigit", r"\p{L}\p{Nd}"),
    ("javawhitespace", r"[\p{Z}&&[^\x{A0}\x{2007}\x{202F}]]\t-\r\x1C-\x1F"),
];

/// `\d` and its kin, where a capital letter negates.
pub(super) fn shorthand(letter: char, flags: Flags) -> String {
    let class = match (letter.to_ascii_lowercase(), flags.unicode_classes) {
        ('d', false) => "0-9",
        ('w', false) => "0-9A-Za-z_",
        ('s', false) => r"\x20\t-\r",
        ('d', true) => r"\d",
        ('w', true) => r"\w",
        ('s', true) => r"\s",
        ('h', _) => r"\p{Zs}\t\x{180E}",
        _ => r"\n-\r\x{85}\x{2028}\x{2029}",
    };
    format!("{}{class}", if letter.is_ascii_uppercase() { "^" } else { "" })
}

/// `\p{name}`.
pub(super) fn property(name: &str, flags: Flags) -> Result<String> {
    let bare = name.strip_prefix("Is").unwrap_or(name);
    let folded = name.to_ascii_lowercase().replace([' ', '_', '-'], "");
    let is_unicode = flags.unicode_classes || bare != name;
    let class = match bare {
        "Lower" | "Upper" if flags.ignore_case && !is_unicode => "a-zA-Z",
        "Lower" | "Upper" | "Lowercase" | "Uppercase" | "Ll" | "Lu" | "Lt" if flags.ignore_case => r"\p{LC}",
        "Cs" => NOTHING,
        _ => match (POSIX.iter().find(|entry| entry.0 == bare), OTHERS.iter().find(|entry| entry.0 == folded)) {
            (Some(&(_, _, unicode)), _) if is_unicode => unicode,
            (Some(&(_, class, _)), _) | (_, Some(&(_, class))) => class,
            _ if name.starts_with("In") || name.starts_with("java") => {
                return Err(Error::unsupported(format!("\\p{{{name}}} in a regular expression")));
            }
            _ => return Ok(format!("\\p{{{bare}}}")),
        },
    };
    Ok(class.to_owned())
}

fn push_code(out: &mut String, code: u32) {
    match char::from_u32(code) {
        Some(plain) if plain.is_alphanumeric() => out.push(plain),
        _ => out.push_str(&format!("\\x{{{code:X}}}")),
    }
}

/// Outside brackets.
pub(super) fn push_character(out: &mut String, code: u32, flags: Flags) {
    if flags.ignore_case || char::from_u32(code).is_none() {
        out.push('[');
        push_range(out, code, code, flags);
        out.push(']');
    } else {
        push_code(out, code);
    }
}

/// Inside brackets. `(?i)` alone adds the other case of ASCII letters only.
pub(super) fn push_range(out: &mut String, low: u32, high: u32, flags: Flags) {
    let within = |first: u32, last: u32| (low.max(first) <= high.min(last)).then(|| (low.max(first), high.min(last)));
    let other_case = [within(0x41, 0x5A), within(0x61, 0x7A)].into_iter().flatten().filter(|_| flags.ignore_case);
    let other_case = other_case.map(|(first, last)| (first ^ 0x20, last ^ 0x20));
    // The surrogates lie between these two.
    let ranges: Vec<_> =
        [within(0, 0xD7FF), within(0xE000, 0x10_FFFF)].into_iter().flatten().chain(other_case).collect();
    if ranges.is_empty() {
        out.push_str(NOTHING);
    }
    for (first, last) in ranges {
        push_code(out, first);
        if last > first {
            out.push('-');
            push_code(out, last);
        }
    }
}
