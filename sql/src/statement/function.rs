//! `CREATE`, `DROP` and `COMMENT ON FUNCTION`.

use std::collections::HashSet;
use std::sync::Arc;

use lakewire_catalog::{Function, Returns, ViewColumn};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Dialect;

use super::Job;
use crate::Outcome;
use crate::bind::is_built_in;
use crate::parse::ast::{CreateFunction, FunctionName, IfExists};
use crate::parse::parse_type;
use crate::resolve::{Place, TEMPORARY_SCHEMA};

fn invalid(message: impl Into<String>) -> Error {
    Error::new(SqlState::INVALID_FUNCTION_DEFINITION, message)
}

fn parameter_oids(function: &Function) -> Vec<Option<u32>> {
    function
        .parameters
        .iter()
        .map(|parameter| parse_type(&parameter.ty).ok().map(|declared| declared.ty.oid()))
        .collect()
}

impl Job<'_> {
    pub(super) async fn create_function(&mut self, create: &CreateFunction) -> Result<Outcome> {
        let done = Outcome::done("CREATE FUNCTION");
        let mut function = self.declared_function(create).await?;
        // Spark has no overloads, so there the name alone says which function is meant.
        let is_spark = self.parsed.dialect == Dialect::Spark;
        let mut same = self.resolver().home_of(&function.schema).functions().await?;
        same.retain(|other| (&other.schema, &other.name) == (&function.schema, &function.name));
        let is_only = is_spark && same.len() == 1;
        if let Some(existing) = same.iter().find(|other| is_only || parameter_oids(other) == parameter_oids(&function))
        {
            if create.if_exists != IfExists::Replace {
                let error =
                    Error::new(SqlState::DUPLICATE_FUNCTION, format!("function \"{}\" already exists", function.name));
                return self.skip_or_fail(create.if_exists == IfExists::Skip, error).map(|()| done);
            }
            self.require_function_ownership(existing).await?;
            function.id.clone_from(&existing.id);
        }
        let draft = Arc::new(function.clone());
        let (fields, findings) =
            self.bind_with_findings(|binder| binder.result_of(&draft, create.returns.is_some())).await?;
        if let Some(what) = findings.of_session.filter(|_| !function.schema.is(TEMPORARY_SCHEMA)) {
            return Err(invalid(format!("function \"{}\" cannot use {what}", function.name)));
        }
        match &mut function.returns {
            Returns::Value(ty) if create.returns.is_none() => *ty = fields[0].declared().to_string(),
            Returns::Table(columns) if columns.is_empty() => {
                columns.extend(fields.iter().map(|field| ViewColumn {
                    name: field.name.clone(),
                    ty: field.declared().to_string(),
                    comment: None,
                }));
            }
            _ => {}
        }
        if is_built_in(&function.name.folded()) {
            let message = format!(
                "a built-in function is also named \"{0}\" and comes first; call this one as {1}.{0}",
                function.name, function.schema
            );
            self.notice(SqlState::SUCCESSFUL_COMPLETION, message);
        }
        if !function.schema.is(TEMPORARY_SCHEMA) && same.iter().all(|other| other.id != function.id) {
            self.own_new(
                lakewire_catalog::access::Securable::Function(function.id.clone()),
                Some(&function.schema),
                None,
            )
            .await?;
        }
        self.home_of(Some(&function.schema.clone())).put_function(function);
        Ok(done)
    }

    async fn declared_function(&mut self, create: &CreateFunction) -> Result<Function> {
        let CreateFunction { name, if_exists: _, parameters, returns, result_table, is_strict, comment, sql } = create;
        let Place::Catalog { schema, name } = self.resolver().place(name).await? else {
            return Err(Error::syntax("a function cannot be named by a path"));
        };
        let mut seen = HashSet::new();
        if let Some(repeated) =
            parameters.iter().filter_map(|parameter| parameter.name.as_ref()).find(|name| !seen.insert(*name))
        {
            return Err(invalid(format!("parameter name \"{repeated}\" used more than once")));
        }
        if parameters.windows(2).any(|pair| pair[0].default.is_some() && pair[1].default.is_none()) {
            return Err(invalid("input parameters after one with a default value must also have defaults"));
        }
        let mut returns = returns.clone().unwrap_or_else(|| Returns::Value("text".to_owned()));
        if let Returns::Table(columns) = &mut returns {
            // The one column of `SETOF type` is named after the function.
            columns.iter_mut().filter(|column| column.name.is("")).for_each(|column| column.name = name.clone());
            if let Some(table) = result_table {
                let own = crate::system::columns_of(&self.resolver().source(table).await?)?;
                columns.extend(own.into_iter().map(|(name, ty, comment)| ViewColumn {
                    name: lakewire_catalog::Name::new(&name),
                    ty: ty.to_string(),
                    comment,
                }));
            }
        }
        let own_schema = Some(schema.clone())
            .filter(|schema| !schema.is(TEMPORARY_SCHEMA) && !self.env.settings.search_path.contains(schema));
        Ok(Function {
            id: uuid::Uuid::new_v4().to_string(),
            search_path: self.env.settings.search_path.iter().cloned().chain(own_schema).collect(),
            schema,
            name,
            parameters: parameters.clone(),
            returns,
            sql: sql.clone(),
            dialect: self.parsed.dialect.name().to_owned(),
            is_strict: *is_strict,
            comment: comment.clone(),
        })
    }

    pub(super) async fn one_function(&self, FunctionName { name, types }: &FunctionName) -> Result<Arc<Function>> {
        let mut found = self.resolver().own_functions(name).await?;
        found.retain(|function| {
            types.as_ref().is_none_or(|types| types.iter().map(|ty| Some(ty.oid())).eq(parameter_oids(function)))
        });
        match found.as_slice() {
            [only] => Ok(Arc::clone(only)),
            [] => Err(Error::new(SqlState::UNDEFINED_FUNCTION, format!("function {name} does not exist"))),
            _ => Err(Error::new(SqlState::AMBIGUOUS_FUNCTION, format!("function name \"{name}\" is not unique"))
                .with_hint("Give the types of its parameters.")),
        }
        .map_err(|error| error.at(name.position()))
    }

    pub(super) async fn drop_functions(
        &mut self,
        names: &[FunctionName],
        if_exists: bool,
        cascade: bool,
    ) -> Result<Outcome> {
        for name in names {
            match self.one_function(name).await {
                Err(error) if error.code() == SqlState::UNDEFINED_FUNCTION => self.skip_or_fail(if_exists, error)?,
                function => self.drop_function(&*function?, cascade).await?,
            }
        }
        Ok(Outcome::done("DROP FUNCTION"))
    }

    pub(super) async fn drop_function(&mut self, function: &Function, cascade: bool) -> Result<()> {
        let callers = self.transaction.callers(function).await?;
        if let Some(view) = callers.first().filter(|_| !cascade) {
            let what = format!("function \"{}\"", function.name);
            return Err(Error::new(
                SqlState::DEPENDENT_OBJECTS_STILL_EXIST,
                format!("cannot drop {what} because other objects depend on it"),
            )
            .with_detail(format!("View \"{}\" depends on {what}.", view.name))
            .with_hint("Use DROP ... CASCADE to drop the dependent objects too."));
        }
        for view in &callers {
            self.notice(SqlState::SUCCESSFUL_COMPLETION, format!("drop cascades to view {}", view.name));
        }
        self.drop_relations(callers, true).await?;
        self.home_of(Some(&function.schema)).drop_function(function);
        Ok(())
    }

    pub(super) async fn comment_on_function(
        &mut self,
        name: &FunctionName,
        comment: Option<String>,
    ) -> Result<Outcome> {
        let function = self.one_function(name).await?;
        self.home_of(Some(&function.schema)).put_function(Function { comment, ..Function::clone(&function) });
        Ok(Outcome::done("COMMENT"))
    }
}
