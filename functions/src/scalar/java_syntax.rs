//! Translates Java's regular expressions for the regex and fancy-regex crates.
//!
//! Their flags, classes and anchors all differ a little from Java's. So the translation sets no flag: it keeps track
//! of Java's, and spells out each character, class and anchor as those flags would have it.

use std::iter::Peekable;
use std::vec::IntoIter;

use lakewire_error::{Error, Result};

use super::java_class::{property, push_character, push_range, shorthand};
use super::regexp_syntax::invalid;

/// The characters that end a line.
pub(super) const LINE_ENDS: [char; 5] = ['\n', '\r', '\u{85}', '\u{2028}', '\u{2029}'];
const ANY_BUT_LINE_END: &str = "[^\n\r\u{85}\u{2028}\u{2029}]";
const LINE_BREAK: &str = "(?:\r\n|[\n-\r\u{85}\u{2028}\u{2029}])";
const LINE_START: &str = "(?:(?:\\A|(?<=[\n\u{85}\u{2028}\u{2029}])|(?<=\r)(?!\n))(?!\\z))";
const LINE_END: &str = "(?:\\z|(?=[\r\u{85}\u{2028}\u{2029}])|(?<!\r)(?=\n))";
const LAST_LINE_END: &str = "(?:\\z|(?=(?:\r\n|[\r\u{85}\u{2028}\u{2029}])\\z)|(?<!\r)(?=\n\\z))";

#[derive(Clone, Copy, Default)]
pub(super) struct Flags {
    pub ignore_case: bool,
    pub unicode_case: bool,
    pub unicode_classes: bool,
    by_line: bool,
    dot_all: bool,
    comments: bool,
}

#[derive(Default)]
pub(super) struct Translation {
    pub pattern: String,
    /// The name of each group, from the first.
    pub names: Vec<Option<String>>,
    /// The regex crate would take `a++` for `(a+)+`.
    pub is_possessive: bool,
    /// Whether it has a `$` that would also match before a final line break.
    pub has_end_anchor: bool,
}

/// Unless `for_final_break`, `$` is the very end of the text, which needs no lookahead.
pub(super) fn translate(pattern: &str, for_final_break: bool) -> Result<Translation> {
    let (rest, flags) = (unquoted(pattern).into_iter().peekable(), Flags::default());
    Translator { rest, out: Translation::default(), flags, outer_flags: Vec::new(), for_final_break }.run()
}

/// Turns what stands between `\Q` and `\E` into escapes.
fn unquoted(pattern: &str) -> Vec<char> {
    let (mut out, mut is_quoted) = (Vec::new(), false);
    let mut rest = pattern.chars().peekable();
    while let Some(character) = rest.next() {
        match character {
            '\\' if rest.next_if_eq(if is_quoted { &'E' } else { &'Q' }).is_some() => is_quoted = !is_quoted,
            _ if is_quoted => out.extend(format!("\\x{{{:X}}}", u32::from(character)).chars()),
            '\\' => out.extend(std::iter::once('\\').chain(rest.next())),
            _ => out.push(character),
        }
    }
    out
}

enum Escape {
    /// It may be half of a surrogate pair, which no text holds.
    Character(u32),
    /// What goes between the brackets.
    Class(String),
}

struct Translator {
    rest: Peekable<IntoIter<char>>,
    out: Translation,
    flags: Flags,
    /// Those to restore at the end of each open group.
    outer_flags: Vec<Flags>,
    for_final_break: bool,
}

impl Translator {
    fn run(mut self) -> Result<Translation> {
        let mut can_repeat = false;
        while let Some(character) = self.next() {
            match character {
                '*' | '+' | '?' | '{' if !can_repeat => return Err(invalid("a quantifier has nothing to repeat")),
                '*' | '+' | '?' | '{' => self.quantifier(character)?,
                '(' => self.open_group()?,
                ')' => {
                    self.flags = self.outer_flags.pop().ok_or_else(|| invalid("parentheses () not balanced"))?;
                    self.push(")");
                }
                '|' => self.push("|"),
                '.' => self.push(if self.flags.dot_all { "(?s:.)" } else { ANY_BUT_LINE_END }),
                '^' => self.push(if self.flags.by_line { LINE_START } else { r"\A" }),
                '$' if self.flags.by_line => self.push(LINE_END),
                '$' => self.end_anchor(),
                '[' => self.atom(Self::brackets)?,
                '\\' => self.escape_outside_brackets()?,
                _ => self.atom(|this| this.put(Escape::Character(character.into())))?,
            }
            can_repeat = !matches!(character, '*' | '+' | '?' | '{' | '(' | '|');
        }
        Ok(self.out)
    }

    /// The next character that is not part of a comment.
    fn next(&mut self) -> Option<char> {
        loop {
            match self.rest.next()? {
                '#' if self.flags.comments => while self.rest.next_if(|next| !LINE_ENDS.contains(next)).is_some() {},
                ' ' | '\t'..='\r' if self.flags.comments => {}
                other => return Some(other),
            }
        }
    }

    fn takes(&mut self, wanted: char) -> bool {
        self.rest.next_if_eq(&wanted).is_some()
    }

    fn until(&mut self, end: char) -> Result<String> {
        let text = std::iter::from_fn(|| self.rest.next_if(|next| *next != end)).collect();
        if self.takes(end) { Ok(text) } else { Err(invalid(&format!("missing \"{end}\""))) }
    }

    fn push(&mut self, text: &str) {
        self.out.pattern.push_str(text);
    }

    /// Writes something that matches one character. The crates fold the case of all of Unicode or of nothing.
    fn atom(&mut self, write: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let folds = self.flags.ignore_case && self.flags.unicode_case;
        self.push(if folds { "(?i:" } else { "" });
        write(self)?;
        self.push(if folds { ")" } else { "" });
        Ok(())
    }

    fn put(&mut self, escape: Escape) -> Result<()> {
        match escape {
            Escape::Character(code) => push_character(&mut self.out.pattern, code, self.flags),
            Escape::Class(class) => self.push(&format!("[{class}]")),
        }
        Ok(())
    }

    fn end_anchor(&mut self) {
        self.out.has_end_anchor = true;
        self.push(if self.for_final_break { LAST_LINE_END } else { r"\z" });
    }

    fn quantifier(&mut self, first: char) -> Result<()> {
        self.out.pattern.push(first);
        if first == '{' {
            let bounds = self.until('}')?;
            let (least, most) = bounds.split_once(',').unwrap_or((&bounds, ""));
            if least.parse::<u32>().is_err() || !most.is_empty() && most.parse::<u32>().is_err() {
                return Err(invalid("invalid repetition count"));
            }
            self.push(&format!("{bounds}}}"));
        }
        let manner = self.rest.next_if(|next| matches!(next, '?' | '+'));
        self.out.is_possessive |= manner == Some('+');
        self.out.pattern.extend(manner);
        Ok(())
    }

    fn open_group(&mut self) -> Result<()> {
        self.outer_flags.push(self.flags);
        if !self.takes('?') {
            self.out.names.push(None);
            self.push("(");
        } else if let Some(kind) = self.rest.next_if(|next| matches!(next, '=' | '!' | '>')) {
            self.push(&format!("(?{kind}"));
        } else if !self.takes('<') {
            self.set_flags()?;
        } else if let Some(kind) = self.rest.next_if(|next| matches!(next, '=' | '!')) {
            self.push(&format!("(?<{kind}"));
        } else {
            let name = self.until('>')?;
            let is_name = name.starts_with(|first: char| first.is_ascii_alphabetic())
                && name.chars().all(|character| character.is_ascii_alphanumeric());
            if !is_name || self.out.names.iter().flatten().any(|other| *other == name) {
                return Err(invalid(&format!("invalid or repeated group name \"{name}\"")));
            }
            self.out.names.push(Some(name));
            self.push("(");
        }
        Ok(())
    }

    fn set_flags(&mut self) -> Result<()> {
        let mut is_on = true;
        loop {
            match self.rest.next() {
                Some('-') => is_on = false,
                Some('i') => self.flags.ignore_case = is_on,
                Some('m') => self.flags.by_line = is_on,
                Some('s') => self.flags.dot_all = is_on,
                Some('x') => self.flags.comments = is_on,
                Some('u') => self.flags.unicode_case = is_on,
                Some('U') => (self.flags.unicode_case, self.flags.unicode_classes) = (is_on, is_on),
                Some(flag @ ('d' | 'c')) => {
                    return Err(Error::unsupported(format!("regular expression option \"{flag}\"")));
                }
                Some(':') => {
                    self.push("(?:");
                    return Ok(());
                }
                Some(')') => {
                    self.outer_flags.pop();
                    return Ok(());
                }
                _ => return Err(invalid("unknown kind of group")),
            }
        }
    }

    fn escape_outside_brackets(&mut self) -> Result<()> {
        match self.rest.next_if(|next| matches!(next, 'A' | 'z' | 'b' | 'B' | 'G' | 'Z' | 'R' | 'k' | '1'..='9')) {
            None => {
                let escape = self.escape()?;
                return self.atom(|this| this.put(escape));
            }
            Some('Z') => self.end_anchor(),
            Some('R') => self.push(LINE_BREAK),
            Some('k') => {
                let name = if self.takes('<') { self.until('>')? } else { String::new() };
                let index = self.out.names.iter().position(|other| other.as_ref() == Some(&name));
                self.back_reference(index.ok_or_else(|| invalid(&format!("no group is named \"{name}\"")))? + 1);
            }
            Some(first @ '1'..='9') => {
                let mut group = first as usize - '0' as usize;
                while let Some(digit) = self.rest.peek().and_then(|next| next.to_digit(10))
                    && group * 10 + digit as usize <= self.out.names.len()
                {
                    group = group * 10 + digit as usize;
                    self.rest.next();
                }
                self.back_reference(group);
            }
            Some(anchor) => self.push(&format!("\\{anchor}")),
        }
        Ok(())
    }

    fn back_reference(&mut self, group: usize) {
        self.push(&format!("(?{}:\\{group})", if self.flags.ignore_case { "i" } else { "" }));
    }

    /// What follows a backslash, and means the same inside and outside brackets.
    fn escape(&mut self) -> Result<Escape> {
        let unknown = || invalid("invalid escape \\ sequence");
        let letter = self.rest.next().ok_or_else(unknown)?;
        let code = match letter {
            'd' | 'w' | 's' | 'h' | 'v' | 'D' | 'W' | 'S' | 'H' | 'V' => {
                return Ok(Escape::Class(shorthand(letter, self.flags)));
            }
            'p' | 'P' => {
                let name = if self.takes('{') { self.until('}')? } else { self.rest.next().into_iter().collect() };
                let negation = if letter == 'P' { "^" } else { "" };
                return Ok(Escape::Class(format!("{negation}{}", property(&name, self.flags)?)));
            }
            'X' | 'N' => return Err(Error::unsupported(format!("\\{letter} in a regular expression"))),
            't' => Some(0x09),
            'n' => Some(0x0A),
            'f' => Some(0x0C),
            'r' => Some(0x0D),
            'a' => Some(0x07),
            'e' => Some(0x1B),
            'c' => self.rest.next().map(|control| u32::from(control) ^ 0x40),
            '0' => {
                let most = if matches!(self.rest.peek(), Some('0'..='3')) { 3 } else { 2 };
                self.number(8, 1, most)
            }
            'x' if self.takes('{') => self.number(16, 1, 8).filter(|code| *code <= 0x10_FFFF && self.takes('}')),
            'x' => self.number(16, 2, 2),
            'u' => self.number(16, 4, 4).map(|unit| self.paired(unit)),
            _ => (!letter.is_ascii_alphanumeric()).then_some(u32::from(letter)),
        };
        code.map(Escape::Character).ok_or_else(unknown)
    }

    fn number(&mut self, radix: u32, least: usize, most: usize) -> Option<u32> {
        let digits: String = std::iter::from_fn(|| self.rest.next_if(|next| next.is_digit(radix))).take(most).collect();
        u32::from_str_radix(&digits, radix).ok().filter(|_| digits.len() >= least)
    }

    /// Joins `\uD83D` to a `\uDE00` that follows it.
    fn paired(&mut self, high: u32) -> u32 {
        if !(0xD800..0xDC00).contains(&high) {
            return high;
        }
        let before = self.rest.clone();
        if self.takes('\\')
            && self.takes('u')
            && let Some(low @ 0xDC00..0xE000) = self.number(16, 4, 4)
        {
            return 0x1_0000 + ((high - 0xD800) << 10) + (low - 0xDC00);
        }
        self.rest = before;
        high
    }

    /// The crates nest and intersect classes as Java does.
    fn brackets(&mut self) -> Result<()> {
        let (mut depth, mut character, mut is_first) = (0_usize, '[', true);
        loop {
            match character {
                '[' => {
                    let opening = if self.takes('^') { "[^" } else { "[" };
                    self.push(opening);
                    depth += 1;
                }
                ']' if !is_first => {
                    self.push("]");
                    depth -= 1;
                    if depth == 0 {
                        return Ok(());
                    }
                }
                '&' if self.takes('&') => {
                    let has_both_sides = !is_first && self.rest.peek() != Some(&']');
                    self.push(if has_both_sides { "&&" } else { "" });
                }
                _ => self.member(character)?,
            }
            is_first = character == '[';
            character = self.next().ok_or_else(|| invalid("brackets [] not balanced"))?;
        }
    }

    fn member(&mut self, first: char) -> Result<()> {
        let low = match self.character_or_escape(first)? {
            Escape::Character(low) => low,
            class => return self.put(class),
        };
        let (mut high, has_hyphen) = (low, self.takes('-'));
        if has_hyphen {
            match self.rest.next_if(|next| !matches!(next, '[' | ']')).map(|last| self.character_or_escape(last)) {
                None => self.push(r"\x2D"),
                Some(Ok(Escape::Character(last))) if last >= low => high = last,
                Some(_) => return Err(invalid("invalid character range")),
            }
        }
        push_range(&mut self.out.pattern, low, high, self.flags);
        Ok(())
    }

    fn character_or_escape(&mut self, first: char) -> Result<Escape> {
        if first == '\\' { self.escape() } else { Ok(Escape::Character(first.into())) }
    }
}
