//! `dateFormat` and `timestampFormat`: Java patterns, read by Spark's `try_to_timestamp`.

use std::sync::Arc;

use chrono::DateTime;
use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, StringViewArray};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef, TimestampMicrosecondType};
use datafusion::common::DFSchema;
use datafusion::logical_expr::col;
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use lakewire_error::Result;
use lakewire_functions::{Context, Dialect, Type, Typed, Zone, scalar};

use super::dates::Order;
use super::located;
use super::options::Options;

const MOST_OPTIONAL_SECTIONS: usize = 4;

/// Those that were given, each once for every choice of its optional sections.
#[derive(Debug)]
pub(super) struct Patterns(Vec<Pattern>);

#[derive(Debug)]
struct Pattern {
    /// What a value that matches is.
    ty: Type,
    order: Order,
    is_for_dates: bool,
    input: SchemaRef,
    call: Arc<dyn PhysicalExpr>,
}

impl Patterns {
    pub fn new(options: &Options) -> Result<Self> {
        let mut patterns = Vec::new();
        for (name, given) in [("dateFormat", &options.date_format), ("timestampFormat", &options.timestamp_format)] {
            for text in given.as_deref().map(choices).unwrap_or_default() {
                let pattern = Pattern::new(&text, name == "dateFormat");
                patterns.push(pattern.map_err(|error| located(&error, &format!("option \"{name}\"")))?);
            }
        }
        Ok(Self(patterns))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// It also holds for values that the pattern is too strict for, as `dd/MM/yyyy` is for `1/2/2024`.
    pub fn order(&self, ty: &Type) -> Option<Order> {
        self.for_type(ty).map(|pattern| pattern.order).find(|order| order.is_settled())
    }

    pub fn type_of(&self, value: &str) -> Option<Type> {
        let value: ArrayRef = Arc::new(StringViewArray::from(vec![value]));
        let matches = |pattern: &&Pattern| pattern.read(&value).is_ok_and(|read| read.iter().all(Option::is_some));
        self.0.iter().find(matches).map(|pattern| pattern.ty.clone())
    }

    /// The values that match a pattern, in ISO 8601.
    pub fn in_iso(&self, texts: &[Option<&str>], ty: &Type) -> Result<Vec<Option<String>>> {
        let mut all = vec![None; texts.len()];
        for pattern in self.for_type(ty) {
            let unread = texts.iter().zip(&all).map(|(text, iso): (_, &Option<String>)| text.filter(|_| iso.is_none()));
            let unread: ArrayRef = Arc::new(unread.collect::<StringViewArray>());
            let zone = if pattern.ty == Type::TimestampTz { "Z" } else { "" };
            for (iso, micros) in all.iter_mut().zip(pattern.read(&unread)?) {
                if let Some(moment) = micros.and_then(DateTime::from_timestamp_micros) {
                    *iso = Some(format!("{}{zone}", moment.naive_utc()));
                }
            }
        }
        Ok(all)
    }

    /// The type's own patterns come first.
    fn for_type(&self, ty: &Type) -> impl Iterator<Item = &Pattern> {
        let is_date = *ty == Type::Date;
        let own = self.0.iter().filter(move |pattern| pattern.is_for_dates == is_date);
        own.chain(self.0.iter().filter(move |pattern| pattern.is_for_dates != is_date))
    }
}

impl Pattern {
    fn new(text: &str, is_for_dates: bool) -> Result<Self> {
        // In UTC, a value with no offset keeps its wall-clock time.
        let cx = Context { dialect: Dialect::Spark, zone: Zone::UTC, now: 0 };
        let args = vec![Typed::new(col("value"), Type::Text), Typed::text(text)];
        let call = scalar::call("try_to_timestamp", args, &cx)?.expr;
        let input = Arc::new(Schema::new(vec![Field::new("value", Type::Text.arrow(), true)]));
        let schema = DFSchema::try_from(Arc::clone(&input))?;
        let call = create_physical_expr(&call, &schema, &ExecutionProps::new(), &Default::default())?;
        let letters: String = text.split('\'').step_by(2).collect();
        let ty = match (letters.contains(['X', 'x', 'Z']), letters.contains(['H', 'h'])) {
            (true, _) => Type::TimestampTz,
            (false, false) if is_for_dates => Type::Date,
            (false, _) => Type::Timestamp,
        };
        let order = match letters.chars().find(|letter| matches!(letter, 'y' | 'M' | 'd')) {
            _ if letters.contains("MMM") || !letters.contains('M') || !letters.contains('d') => Order::Open,
            Some('d') => Order::DayFirst,
            Some('M') => Order::MonthFirst,
            _ => Order::Open,
        };
        let pattern = Self { ty, order, is_for_dates, input, call };
        // The function looks at its pattern when it gets a value.
        pattern.read(&(Arc::new(StringViewArray::from(vec!["0"])) as ArrayRef))?;
        Ok(pattern)
    }

    /// Microseconds since 1970, where a text matches.
    fn read(&self, texts: &ArrayRef) -> Result<Vec<Option<i64>>> {
        let moments = self.call.evaluate(&RecordBatch::try_new(Arc::clone(&self.input), vec![Arc::clone(texts)])?)?;
        Ok(moments.into_array(texts.len())?.as_primitive::<TimestampMicrosecondType>().iter().collect())
    }
}

/// A pattern with and without each section in square brackets. The function refuses any brackets that remain.
fn choices(pattern: &str) -> Vec<String> {
    let mut choices = vec![pattern.to_owned()];
    for _ in 0..MOST_OPTIONAL_SECTIONS {
        let split = |choice: String| {
            let innermost = choice.find(']').and_then(|end| Some((choice[..end].rfind('[')?, end)));
            match innermost.filter(|(start, _)| choice[..*start].matches('\'').count().is_multiple_of(2)) {
                Some((start, end)) => {
                    let (before, section, after) = (&choice[..start], &choice[start + 1..end], &choice[end + 1..]);
                    vec![format!("{before}{section}{after}"), format!("{before}{after}")]
                }
                None => vec![choice],
            }
        };
        choices = choices.into_iter().flat_map(split).collect();
    }
    choices
}
