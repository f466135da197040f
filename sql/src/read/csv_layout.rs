//! Works out from the top of a CSV file how it is written: the separator, the width and the column names.

use std::collections::HashSet;

use lakewire_catalog::Name;
use lakewire_error::Result;

use super::csv_syntax::{Record, Syntax};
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
        let mut syntax = Syntax {
            separator: SEPARATORS[0].to_owned(),
            quote: options.quote,
            escape: options.escape,
            comment: options.comment,
            multi_line: options.multi_line,
        };
        let skipped =
            options.skip_lines.unwrap_or(0).saturating_add(if options.header { 0 } else { options.first_row - 1 });
        skip_lines(text, &syntax, skipped)?;
        let announced = announced_separator(text.rest());
        skip_lines(text, &syntax, usize::from(announced.is_some()))?;
        syntax.separator = options.separator.clone().or(announced).unwrap_or_else(|| detect(text, &syntax, declared));

        let mut first = Record::default();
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
        if options.skip_lines.is_none() && syntax.preview(text, 1).iter().any(|next| is_title(&first, next)) {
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

fn detect(text: &Text, syntax: &Syntax, declared: Option<usize>) -> String {
    let fitness = |separator: &str| {
        let rows = Syntax { separator: separator.to_owned(), ..syntax.clone() }.preview(text, PREVIEW_ROWS);
        let width = rows.first().map_or(0, Record::width);
        let agreeing = if width > 1 { rows.iter().filter(|row| row.width() == width).count() } else { 0 };
        // Under a title, the separator shows only further down. Choosing it leads to an error that says so.
        let mostly_split = rows.iter().filter(|row| row.width() > 1).count() * 2 > rows.len();
        (width > 1 && declared == Some(width), agreeing, mostly_split, width)
    };
    // Of equals, `max_by_key` takes the last.
    SEPARATORS.into_iter().rev().max_by_key(|separator| fitness(separator)).unwrap_or(SEPARATORS[0]).to_owned()
}

/// Whether `first` leaves at least half of the columns unnamed, and the row below fills them.
fn is_title(first: &Record, next: &Record) -> bool {
    let unnamed =
        first.fields().zip(next.fields()).filter(|(above, below)| above.trim().is_empty() && !below.is_empty());
    let unnamed = unnamed.count();
    unnamed >= 2 && unnamed * 2 >= first.width()
}
