//! The system's relations and functions, and the casts that look names up in the catalog.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Field as ArrowField, Schema};
use datafusion::datasource::MemTable;
use datafusion::logical_expr::Expr;
use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::cast::{Coercion, can_cast, cast};
use lakewire_functions::{Reg, Type, Typed, aggregate, generator, lambda, scalar};

use super::scope::{Bound, Reach};
use super::{Binder, Parameters, plan};
use crate::resolve::{Request, Source};
use crate::suggest::with_near_name;
use crate::system::functions::{self, Build, reg};
use crate::system::model::{Catalog, Depth};
use crate::system::relations::Definition;

pub(super) fn is_set_returning(name: &str) -> bool {
    scalar::is_set_returning(name) || functions::is_set_returning(name)
}

/// The functions that have no entry in a table of overloads, since the binder implements them.
pub(crate) const OF_BINDER: [&str; 12] = [
    "convert",
    "count_big",
    "grouping",
    "grouping_id",
    "input_file_name",
    "openrowset",
    "read_files",
    "cloud_files",
    "list_files",
    "struct",
    "table_changes",
    "try_convert",
];

pub(crate) fn is_built_in(name: &str) -> bool {
    scalar::exists(name)
        || aggregate::exists(name)
        || aggregate::is_window(name)
        || is_set_returning(name)
        || functions::exists(name)
        || lambda::exists(name)
        || generator::NAMES.contains(&name)
        || OF_BINDER.contains(&name)
}

impl Binder<'_> {
    fn catalog(&mut self, depth: Depth) -> Result<Arc<Catalog>> {
        match self.source(Request::Catalog(depth))? {
            Source::Catalog(catalog) => Ok(catalog),
            _ => Err(Error::internal("not the catalog")),
        }
    }

    pub(super) fn system_relation(&mut self, definition: &'static Definition) -> Result<Bound> {
        let hidden = (!definition.is_view).then(|| ("xmin".to_owned(), Type::XID));
        let declared: Vec<_> = definition.columns.iter().cloned().chain(hidden).collect();
        let batches = match self.parameters {
            // To describe a statement takes no rows.
            Parameters::Types(_) => Vec::new(),
            Parameters::Values(_) => match self.source(Request::SystemRows(definition.oid))? {
                Source::Rows(batches) => batches.to_vec(),
                _ => return Err(Error::internal("not the rows of a system relation")),
            },
        };
        let fields: Vec<_> = declared.iter().map(|(name, ty)| ArrowField::new(name, ty.arrow(), true)).collect();
        let schema = Arc::new(Schema::new(fields));
        let batches = batches.iter().map(|batch| RecordBatch::try_new(Arc::clone(&schema), batch.columns().to_vec()));
        let rows = MemTable::try_new(Arc::clone(&schema), vec![batches.collect::<Result<_, _>>()?])?;

        let (scan, columns) = plan::scan(definition.name, Arc::new(rows))?;
        let stored =
            declared.into_iter().zip(columns).map(|((name, ty), column)| (Name::new(&name), Typed::new(column, ty)));
        let own_oid = Typed::new(Typed::int8(definition.oid.into()).expr, Type::OID);
        let (mut fields, exprs) =
            self.fields_for(stored.chain((!definition.is_view).then(|| (Name::new("tableoid"), own_oid))));
        fields.iter_mut().skip(definition.columns.len()).for_each(|field| field.reach = Reach::ByName);
        let mut bound = Bound::new(plan::project(scan, exprs)?, fields);
        bound.originate(definition.oid);
        Ok(bound)
    }

    /// Calls any function that is not an aggregate. One that returns a set gives it as an array.
    pub(super) fn call(&mut self, name: &str, args: Vec<Typed>) -> Result<Typed> {
        let args = if name == "coalesce" { self.share_reg(args)? } else { args };
        if let Some((function, call)) = functions::resolve(name, &args, &self.cx)? {
            self.found.has_effects |= function.has_effects;
            self.found.is_unrepeatable = true;
            return match function.build {
                Build::Session(build) => build(self.env, call, function.returns()?),
                Build::Guarded(build) => {
                    let access = if self.env.identity.is_administrator() { Arc::default() } else { self.privileges()? };
                    build(self.env, access, call, function.returns()?)
                }
                Build::Catalog(depth, build) => build(self.catalog(depth)?, call, function.returns()?),
            };
        }
        if scalar::is_set_returning(name) && !(self.cx.is_spark() && scalar::exists(name)) {
            return scalar::set_returning(name, args, &self.cx)?.ok_or_else(|| Error::internal("a set is missing"));
        }
        let forgiving = format!("try_{name}");
        let is_forgiven = self.is_lenient()
            && ["to_date", "to_timestamp", "make_timestamp", "parse_url"].contains(&name)
            && scalar::exists(&forgiving);
        if self.is_lenient() && matches!(name, "size" | "cardinality") {
            return scalar::call("coalesce", vec![scalar::call(name, args, &self.cx)?, Typed::int4(-1)], &self.cx);
        }
        let name = if is_forgiven { &forgiving } else { name };
        let call = scalar::call(name, args, &self.cx);
        self.found.is_unrepeatable |= call.as_ref().is_ok_and(|call| call.expr.is_volatile());
        call.map_err(|error| {
            let known = || scalar::names().into_iter().chain(functions::names());
            if error.code() != SqlState::UNDEFINED_FUNCTION || known().any(|known| known == name) {
                return error;
            }
            with_near_name(error, "function", &Name::new(name), known().map(Name::new).collect::<Vec<_>>().iter())
        })
    }

    /// An explicit cast. Those to `regclass` and its kin need the catalog.
    pub(super) fn cast_explicitly(&mut self, value: Typed, to: &Type) -> Result<Typed> {
        let (element, is_array) = if let Type::Array(element) = to { (&**element, true) } else { (to, false) };
        let wrap = |ty: Type| if is_array { Type::array(ty) } else { ty };
        let needs_names = value.ty != *to && !value.is_null() && can_cast(&value.ty, to, Coercion::Explicit, &self.cx);
        let Some(reg) = element.reg().filter(|_| needs_names) else {
            return cast(value, to, Coercion::Explicit, &self.cx);
        };
        let was_vector = value.ty.counted_from_zero().is_some();
        let is_number =
            value.ty != Type::Unknown && can_cast(&value.ty, &wrap(Type::OID), Coercion::Implicit, &self.cx);
        let held = wrap(if is_number { Type::OID } else { Type::Text });
        let made = self.look_up(cast(value.vector_as_array(), &held, Coercion::Explicit, &self.cx)?, reg)?;
        Ok(if was_vector { made.counting_from_zero() } else { made })
    }

    fn look_up(&mut self, value: Typed, reg: Reg) -> Result<Typed> {
        let is_constant = value.as_constant().is_some();
        // An index or a sequence is known only once the tables have been opened, which a table's name does not need.
        let is_name = value.as_text().is_some_and(|text| text.parse::<u32>().is_err());
        if reg != Reg::Class || is_name {
            let made = reg::cast(self.catalog(Depth::Names)?, value.clone(), reg);
            match self.folded(made, is_constant) {
                Err(error) if reg == Reg::Class && error.code() == SqlState::UNDEFINED_TABLE => {}
                other => return other,
            }
        }
        let made = reg::cast(self.catalog(Depth::Tables)?, value, reg);
        self.folded(made, is_constant)
    }

    fn folded(&self, value: Typed, is_constant: bool) -> Result<Typed> {
        Ok(if is_constant { Typed::constant(self.evaluate(value.expr)?, value.ty) } else { value })
    }

    /// Where values must share a type, a `regclass` among them makes the names and OIDs beside it one too.
    pub(super) fn share_reg(&mut self, values: Vec<Typed>) -> Result<Vec<Typed>> {
        let first = values.iter().map(|value| value.ty.clone()).find(|ty| ty.is_oid());
        let Some(ty) = first.filter(|ty| ty.reg().is_some()) else { return Ok(values) };
        let is_open = |own: &Type| own.is_integer() || [Type::Unknown, Type::OID].contains(own);
        values
            .into_iter()
            .map(|value| if is_open(&value.ty) { self.cast_explicitly(value, &ty) } else { Ok(value) })
            .collect()
    }

    /// A quoted literal that is compared with a `regclass` is read as one.
    pub(super) fn read_like(&mut self, values: &mut [Typed], others: &[Typed]) -> Result<()> {
        for (value, other) in values.iter_mut().zip(others) {
            if value.ty == Type::Unknown && other.ty.reg().is_some() && !matches!(value.expr, Expr::Placeholder(_)) {
                *value = self.cast_explicitly(value.clone(), &other.ty)?;
            }
        }
        Ok(())
    }
}
