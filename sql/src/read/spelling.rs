//! Gathers what the values of a column say about its type and its spelling.
//!
//! `1.200` is a fraction or a whole number, and only other values can tell. So a column is typed under both decimal
//! marks at once, and the mark is chosen when the file has been read.

use std::net::Ipv4Addr;

use lakewire_functions::Type;

use super::date_pattern::Patterns;
use super::dates::{Date, Order};
use super::infer::{self, LONG_INTEGER};
use super::numbers::{self, Mark};
use super::survey::{Found, Source};

/// After this many, a column is text for good, and its other values are not looked at.
const MOST_TEXTS: u16 = 256;

/// How one file writes the values of one column.
#[derive(Clone, Copy, Debug)]
pub(super) struct Spelling {
    /// `None` if the values can be read with either.
    pub mark: Option<Mark>,
    pub order: Order,
    /// There is just one currency sign, so nothing is lost without it.
    pub drops_currency: bool,
}

impl Default for Spelling {
    fn default() -> Self {
        Self { mark: Some(Mark::Point), order: Order::Open, drops_currency: false }
    }
}

/// A set of the types that single values have.
#[derive(Clone, Copy, Default)]
struct Kinds(u16);

impl Kinds {
    const ALL: [Type; 9] = [
        Type::Text,
        Type::Bool,
        Type::Int4,
        Type::Int8,
        LONG_INTEGER,
        Type::Float8,
        Type::Date,
        Type::Timestamp,
        Type::TimestampTz,
    ];

    fn add(&mut self, ty: &Type) {
        self.0 |= 1
            << match ty {
                Type::Bool => 1,
                Type::Int4 => 2,
                Type::Int8 => 3,
                Type::Numeric(_) => 4,
                Type::Float8 => 5,
                Type::Date => 6,
                Type::Timestamp => 7,
                Type::TimestampTz => 8,
                _ => 0,
            };
    }

    fn has_text(self) -> bool {
        self.0 & 1 != 0
    }

    fn widest(self) -> Type {
        let mut widest = Type::Unknown;
        for (_, ty) in Self::ALL.into_iter().enumerate().filter(|(bit, _)| self.0 & (1 << bit) != 0) {
            infer::widen(&mut widest, ty);
        }
        widest
    }
}

/// Like `1.5` or `1,234,567`: a number only if the point is the decimal mark.
const POINT: u8 = 1;
/// Like `1,5`.
const COMMA: u8 = 1 << 1;
/// Like `1.234.567` or `123 456`: a number only if the comma is, but perhaps a code.
const GROUPS: u8 = 1 << 2;
/// Like `1.234`.
const EITHER_POINT: u8 = 1 << 3;
/// Like `1,234`.
const EITHER_COMMA: u8 = 1 << 4;
/// Like `(5)`, which is a number only among others.
const BOOKKEEPING: u8 = 1 << 5;
const ORDINARY: u8 = 1 << 6;
const MATCHES_PATTERN: u8 = 1 << 7;

#[derive(Clone, Copy, Default)]
pub(super) struct Seen {
    with_point: Kinds,
    with_comma: Kinds,
    with_patterns: Kinds,
    signs: u8,
    currencies: u8,
    order: Order,
    texts: u16,
}

impl Seen {
    pub fn of(value: &str) -> Self {
        let mut seen = Self::default();
        seen.detect(value);
        seen
    }

    pub fn is_exhausted(&self) -> bool {
        self.texts >= MOST_TEXTS && (self.with_patterns.has_text() || !self.has(MATCHES_PATTERN))
    }

    pub fn is_text(&self) -> bool {
        self.with_point.has_text() && self.with_comma.has_text()
    }

    pub fn is_number(&self) -> bool {
        self.with_point.widest().is_number() || self.with_comma.widest().is_number()
    }

    /// Whether reading these numbers takes knowledge of the rest of their file.
    pub fn needs_file(&self) -> bool {
        self.has(COMMA | GROUPS | EITHER_POINT | EITHER_COMMA) || self.currencies != 0
    }

    pub fn observe(&mut self, value: &str, patterns: &Patterns) {
        if !patterns.is_empty() && !self.with_patterns.has_text() {
            let matched = patterns.type_of(value);
            self.signs |= if matched.is_some() { MATCHES_PATTERN } else { 0 };
            self.with_patterns.add(&matched.or_else(|| Date::read(value).map(|date| date.ty())).unwrap_or(Type::Text));
        }
        self.detect(value);
    }

    /// For JSON, whose own numbers always have a point, whatever its strings have.
    pub fn observe_unquoted(&mut self, value: &str) {
        self.add(&Type::Text, &Type::Text);
        self.with_patterns.add(&Type::Text);
        self.signs |= if !self.has(POINT) && value.contains('.') { POINT } else { 0 };
    }

    /// The type that `dateFormat` or `timestampFormat` gives the column.
    pub fn type_by_pattern(&self) -> Option<Type> {
        (self.has(MATCHES_PATTERN) && !self.with_patterns.has_text()).then(|| self.with_patterns.widest())
    }

    fn has(&self, signs: u8) -> bool {
        self.signs & signs != 0
    }

    fn add(&mut self, with_point: &Type, with_comma: &Type) {
        self.with_point.add(with_point);
        self.with_comma.add(with_comma);
    }

    fn detect(&mut self, value: &str) {
        match infer::type_of(value) {
            Type::Text => self.detect_spelt(value),
            Type::Float8 if numbers::may_be_thousands(value) => {
                self.add(&Type::Float8, &Type::Int4);
                self.signs |= EITHER_POINT | ORDINARY;
            }
            Type::Float8 if self.has(POINT) || value.contains('.') => {
                self.add(&Type::Float8, &Type::Text);
                self.signs |= POINT | ORDINARY;
            }
            ty => {
                self.add(&ty, &ty);
                self.signs |= ORDINARY;
            }
        }
    }

    fn detect_spelt(&mut self, value: &str) {
        if let Some(date) = Date::read(value) {
            let ty = date.ty();
            self.add(&ty, &ty);
            self.order = self.order.and(date.order());
            return;
        }
        let [point, comma] = [Mark::Point, Mark::Comma].map(|mark| numbers::read(value, mark));
        let [with_point, with_comma] =
            [&point, &comma].map(|number| number.as_ref().map_or(Type::Text, |number| infer::type_of(&number.plain)));
        let is_address = comma.is_some() && value.parse::<Ipv4Addr>().is_ok();
        self.add(&with_point, if is_address { &Type::Text } else { &with_comma });
        if with_point == Type::Text && (with_comma == Type::Text || is_address) {
            self.texts = self.texts.saturating_add(1);
        }
        let Some(number) = point.as_ref().or(comma.as_ref()) else { return };
        self.currencies |= number.currency;
        self.signs |= if number.is_bookkeeping { BOOKKEEPING } else { ORDINARY };
        self.signs |= match (point.is_some(), comma.is_some(), value.contains(',')) {
            _ if point == comma => 0,
            (_, false, _) => POINT,
            (false, _, true) => COMMA,
            (false, _, false) => GROUPS,
            (true, true, true) => EITHER_COMMA,
            (true, true, false) => EITHER_POINT,
        };
    }

    /// `others` says whether some column of the file needs the point, and whether one needs the comma.
    fn mark(&self, others: (bool, bool), separator: &str) -> Option<Mark> {
        // Spreadsheets separate fields with semicolons where the comma is taken.
        let usual = if separator == ";" { Mark::Comma } else { Mark::Point };
        match ((self.has(POINT), self.has(COMMA)), others) {
            ((true, true), _) => Some(usual),
            // Beside `1.5`, in a file of commas, `1,5` is a list.
            ((false, true), (true, _)) if separator == "," => Some(Mark::Point),
            ((false, true), _) | ((false, false), (false, true)) => Some(Mark::Comma),
            ((true, false), _) | ((false, false), (true, false)) => Some(Mark::Point),
            _ if self.has(GROUPS) => Some(usual),
            _ if self.has(EITHER_COMMA) && separator != "," => None,
            _ if self.has(EITHER_POINT) && usual == Mark::Comma => None,
            _ => Some(Mark::Point),
        }
    }

    fn ty(&self, mark: Option<Mark>, patterns: &Patterns) -> Type {
        let ty = match mark {
            Some(Mark::Point) => self.with_point.widest(),
            Some(Mark::Comma) => self.with_comma.widest(),
            None => Kinds(self.with_point.0 | self.with_comma.0).widest(),
        };
        let conflicts = self.currencies.count_ones() > 1
            || (self.has(BOOKKEEPING) && !self.has(ORDINARY))
            || (self.order == Order::Mixed && patterns.order(&ty).is_none());
        self.type_by_pattern().unwrap_or(if conflicts { Type::Text } else { ty })
    }
}

/// Decides for all columns of a file.
pub(super) fn conclude(names: Vec<String>, seen: &[Seen], separator: &str, source: &Source) -> Vec<Found> {
    let others = (
        seen.iter().any(|column| column.has(POINT) && !column.with_point.has_text()),
        seen.iter().any(|column| column.has(COMMA) && !column.with_comma.has_text()),
    );
    let found = |(name, column): (String, &Seen)| {
        let mark = source.options.mark.or_else(|| column.mark(others, separator));
        let spelling = Spelling { mark, order: column.order, drops_currency: column.currencies.is_power_of_two() };
        Found { name, ty: column.ty(mark, &source.patterns), spelling }
    };
    names.into_iter().zip(seen).map(found).collect()
}
