//! Works out from the top of a CSV file how it is written: the separator, the quoting and the column names.

use std::collections::HashSet;

use lakewire_catalog::Name;
use lakewire_error::Result;

use super::csv_syntax::{Record, Syntax};
use super::csv_title::{leaves_unnamed, rows_above_header};
use super::infer::check_width;
use super::options::Options;
use super::text::Text;

const SEPARATORS: [&str; 4] = [",", ";", "\t", "|"];
const PREVIEW_ROWS: usize = 50;

pub(super) struct Layout {
    pub syntax: Syntax,
    /// One for each field of the first row, without the spaces around it. Blank where there is no header.
    pub headings: Vec<String>,
    /// The first row has a space after every separator, so such a space is not part of a value.
    pub spaced: bool,
    /// The first row, if it is data.
    pub first: Option<Record>,
}

impl Layout {
    /// Consumes the lines to skip and the first row. `declared` is the number of columns in a declared schema.
    pub fn read(text: &mut Text, options: &Options, declared: Option<usize>) -> Result<Self> {
        let syntax = Syntax {
            separator: SEPARATORS[0].to_owned(),
            quote: options.quote.unwrap_or(Some(b'"')),
            escape: options.escape.flatten(),
            comment: options.comment,
            multi_line: options.multi_line,
            keeps_malformed: false,
        };
        let skipped =
            options.skip_lines.unwrap_or(0).saturating_add(if options.header { 0 } else { options.first_row - 1 });
        skip_lines(text, &syntax, skipped)?;
        let announced = announced_separator(text.rest());
        skip_lines(text, &syntax, usize::from(announced.is_some()))?;
        let may_have_title = options.header && options.skip_lines.is_none();
        let separator = options.separator.clone().or(announced);
        let judge = Judge { text, may_have_title, declared };
        let syntax = judge.best(syntax, separator, options);

        let mut first = Record::default();
        if may_have_title {
            for _ in 0..rows_above_header(&syntax.preview(text, PREVIEW_ROWS)) {
                syntax.next_row(text, &mut first)?;
            }
        }
        if !syntax.next_row(text, &mut first)? {
            return Ok(Self { syntax, headings: Vec::new(), spaced: false, first: None });
        }
        check_width(first.width()).map_err(|error| text.at_line(&error, first.line))?;
        if !options.header {
            return Ok(Self {
                syntax,
                headings: vec![String::new(); first.width()],
                spaced: false,
                first: Some(first),
            });
        }
        if may_have_title && syntax.preview(text, 1).iter().any(|next| leaves_unnamed(&first, next)) {
            return Err(text
                .malformed("the first row looks like a title, not like column names", first.line)
                .with_hint(
                    "Skip the lines above the column names with skipRows => n, or keep this row with skipRows => 0.",
                ));
        }
        skip_lines(text, &syntax, options.first_row.saturating_sub(2))?;
        let spaced = first.width() > 1 && first.fields().skip(1).all(|field| field.starts_with(' '));
        Ok(Self {
            syntax,
            headings: first.fields().map(|field| field.trim().to_owned()).collect(),
            spaced,
            first: None,
        })
    }

    /// The headings made distinct. A blank one is named for its position.
    pub fn names(&self) -> Vec<String> {
        let written: HashSet<_> = self.headings.iter().map(|heading| Name::new(heading.as_str())).collect();
        let mut taken = HashSet::new();
        let distinct = |(position, heading): (usize, &String)| {
            let base = if heading.is_empty() { format!("_c{position}") } else { heading.clone() };
            let (mut name, mut copy) = (base.clone(), 1);
            while (name != *heading && written.contains(&Name::new(&name))) || !taken.insert(Name::new(&name)) {
                copy += 1;
                name = format!("{base}_{copy}");
            }
            name
        };
        self.headings.iter().enumerate().map(distinct).collect()
    }
}

fn skip_lines(text: &mut Text, syntax: &Syntax, count: usize) -> Result<()> {
    let (unquoted, mut record) = (Syntax { quote: None, ..syntax.clone() }, Record::default());
    for _ in 0..count {
        if !unquoted.next_record(text, &mut record)? {
            break;
        }
    }
    Ok(())
}

/// Excel's first line, `sep=;`.
fn announced_separator(text: &str) -> Option<String> {
    let mut characters = text.strip_prefix("sep=")?.chars();
    let separator = characters.next().filter(|separator| !matches!(separator, '\n' | '\r'))?;
    matches!(characters.next(), Some('\n' | '\r')).then(|| separator.to_string())
}

/// Compares ways to read the top of a file.
struct Judge<'a> {
    text: &'a Text,
    may_have_title: bool,
    declared: Option<usize>,
}

impl Judge<'_> {
    /// Fills in what the options leave open. Quoting other than the usual must do strictly better.
    fn best(&self, usual: Syntax, separator: Option<String>, options: &Options) -> Syntax {
        let separated = |syntax: Syntax| Syntax {
            separator: separator.clone().unwrap_or_else(|| self.separator(&syntax)),
            ..syntax
        };
        let mut best = separated(usual.clone());
        if options.quote.is_none() && self.text.rest().contains('\'') {
            let single = separated(Syntax { quote: Some(b'\''), ..usual.clone() });
            let (rows, single_rows) = (best.preview(self.text, PREVIEW_ROWS), single.preview(self.text, PREVIEW_ROWS));
            let is_quoted = |field: &str| field.len() > 1 && field.starts_with('\'') && field.ends_with('\'');
            let quotes_first_row = rows.first().is_some_and(|row| row.fields().all(|field| is_quoted(field.trim())));
            if rows.iter().all(|row| !row.has_quotes)
                && single_rows.iter().any(|row| row.has_quotes)
                && !single.separator.contains('\'')
                && self.fitting(&single_rows).0 + usize::from(quotes_first_row) > self.fitting(&rows).0
            {
                best = single;
            }
        }
        // Spark writes a quote inside quotes as \", and the first one may be far down.
        if let (None, Some(quote)) = (options.escape, best.quote)
            && memchr::memmem::find(self.text.rest().as_bytes(), &[b'\\', quote]).is_some()
        {
            let escaped = separated(Syntax { escape: Some(b'\\'), ..best.clone() });
            let fitting = |syntax: &Syntax| self.fitting(&syntax.preview(self.text, usize::MAX)).0;
            if fitting(&escaped) > fitting(&best) {
                best = escaped;
            }
        }
        best
    }

    fn separator(&self, syntax: &Syntax) -> String {
        let fitness = |separator: &str| {
            let rows = Syntax { separator: separator.to_owned(), ..syntax.clone() }.preview(self.text, PREVIEW_ROWS);
            let (fitting, title, width) = self.fitting(&rows);
            let fitting = if width > 1 { fitting } else { 0 };
            let cuts_numbers = separator == "," && rows.first().is_some_and(has_decimal_commas);
            // Under a title, the separator shows only further down. Choosing it leads to an error that says so.
            let mostly_split = rows.iter().filter(|row| row.width() > 1).count() * 2 > rows.len();
            (width > 1 && self.declared == Some(width), fitting, title == 0, !cuts_numbers, mostly_split, width)
        };
        // Of equals, `max_by_key` takes the last.
        SEPARATORS.into_iter().rev().max_by_key(|separator| fitness(separator)).unwrap_or(SEPARATORS[0]).to_owned()
    }

    /// How many rows are a title or as wide as the first row below it, how many are a title, and that width.
    fn fitting(&self, rows: &[Record]) -> (usize, usize, usize) {
        let title = if self.may_have_title { rows_above_header(&rows[..rows.len().min(PREVIEW_ROWS)]) } else { 0 };
        let width = rows.get(title).map_or(0, Record::width);
        (title + rows[title..].iter().filter(|row| row.width() == width).count(), title, width)
    }
}

/// Whether a row that was cut at its commas is like `1,5;2,5`.
fn has_decimal_commas(row: &Record) -> bool {
    let is_digit = |character: char| character.is_ascii_digit();
    row.width() > 1
        && row.text().contains([';', '\t'])
        && row
            .fields()
            .zip(row.fields().skip(1))
            .all(|(left, right)| left.ends_with(is_digit) && right.starts_with(is_digit))
}
