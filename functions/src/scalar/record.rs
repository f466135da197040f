//! Set-returning functions of the system catalog whose rows have several columns.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Int32Array, StringViewArray};
use datafusion::scalar::ScalarValue;
use lakewire_error::Result;

use super::rows::{element_type, list_of};
use crate::keywords::{self, Category};
use crate::overload::{Call, Overload, Param, function};
use crate::text::struct_array;
use crate::{Type, Typed};

pub(super) const SET_RETURNING: &[Overload] = &[
    function("_pg_expandarray", &[Param::Array], numbered),
    function("pg_get_keywords", &[], |_| all_keywords()),
    function("pg_options_to_table", &[Param::Array], options),
];

fn fields<const N: usize>(fields: [(&str, Type); N]) -> Vec<(String, Type)> {
    fields.into_iter().map(|(name, ty)| (name.to_owned(), ty)).collect()
}

fn records(fields: &[(String, Type)], columns: Vec<ArrayRef>) -> Result<ArrayRef> {
    let without_nulls = BooleanArray::from(vec![true; columns[0].len()]);
    struct_array(fields, columns, &without_nulls)
}

/// Each element, with its position from 1.
fn numbered(call: Call) -> Result<Typed> {
    let fields = fields([("x", element_type(&call.ty(0))?.clone()), ("n", Type::Int4)]);
    call.rows(Type::array(Type::Struct(fields.clone())), move |row| {
        let elements = row.elements(0);
        let positions: Int32Array = (1..).take(elements.len()).collect();
        records(&fields, vec![elements, Arc::new(positions)])
    })
}

fn options(call: Call) -> Result<Typed> {
    if call.ty(0) != Type::array(Type::Text) {
        return Err(call.undefined());
    }
    let fields = fields([("option_name", Type::Text), ("option_value", Type::Text)]);
    call.rows(Type::array(Type::Struct(fields.clone())), move |row| {
        let elements = row.elements(0);
        let options = || elements.as_string_view().iter();
        let names: StringViewArray = options().map(|option| option?.split('=').next()).collect();
        let values: StringViewArray = options().map(|option| Some(option?.split_once('=')?.1)).collect();
        records(&fields, vec![Arc::new(names), Arc::new(values)])
    })
}

fn all_keywords() -> Result<Typed> {
    let mut words: Vec<_> = keywords::all().collect();
    words.sort_by_key(|(word, _)| *word);
    let text = |cell: fn(&'static str, Category) -> &'static str| {
        Arc::new(words.iter().map(|(word, category)| Some(cell(word, *category))).collect::<StringViewArray>())
    };
    let is_bare: BooleanArray = words.iter().map(|(word, _)| Some(!keywords::needs_as(word))).collect();
    let columns: Vec<ArrayRef> = vec![
        text(|word, _| word),
        text(|_, category| labels(category).0),
        Arc::new(is_bare),
        text(|_, category| labels(category).1),
        text(|word, _| if keywords::needs_as(word) { "requires AS" } else { "can be bare label" }),
    ];
    let fields = fields([
        ("word", Type::Text),
        ("catcode", Type::INTERNAL_CHAR),
        ("barelabel", Type::Bool),
        ("catdesc", Type::Text),
        ("baredesc", Type::Text),
    ]);
    let list = list_of(records(&fields, columns)?, &[Some(words.len())])?;
    Ok(Typed::constant(ScalarValue::try_from_array(list.as_ref(), 0)?, Type::array(Type::Struct(fields))))
}

fn labels(category: Category) -> (&'static str, &'static str) {
    match category {
        Category::Unreserved => ("U", "unreserved"),
        Category::NotAFunction => ("C", "unreserved (cannot be function or type name)"),
        Category::OnlyAFunction => ("T", "reserved (can be function or type name)"),
        Category::Reserved => ("R", "reserved"),
    }
}
