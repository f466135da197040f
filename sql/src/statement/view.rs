use std::collections::HashSet;

use lakewire_catalog::{Kind, Name, Relation, View, ViewColumn};
use lakewire_error::{Error, Result, SqlState};

use super::{Job, duplicate_relation};
use crate::Outcome;
use crate::environment::Environment;
use crate::parse::ast::{Alteration, CreateView, IfExists, TableName, name_of};
use crate::parse::parse_type;
use crate::pipeline::Trigger;
use crate::resolve::{Place, TEMPORARY_SCHEMA};

impl Job<'_> {
    pub(super) async fn create_view(&mut self, create: &CreateView) -> Result<Outcome> {
        let in_pipeline = matches!(self.env.trigger, Trigger::Pipeline { .. });
        if !create.is_live && !in_pipeline {
            return self.put_view(create, &create.name, create.if_exists, false).await;
        }
        // Later refreshes need a pipeline's temporary views too.
        let name = TableName(create.name.0[usize::from(create.name.is_temporary())..].to_vec());
        let live_schema = match self.resolver().place(&name).await? {
            Place::Catalog { schema, .. } => Some(schema),
            Place::Path(_) => None,
        };
        let (env, parsed) = (Environment { live_schema, ..self.env.clone() }, self.parsed);
        self.inner(&env, parsed, Some(&mut None))
            .put_view(create, &name, if in_pipeline { IfExists::Replace } else { create.if_exists }, true)
            .await
    }

    async fn put_view(
        &mut self,
        create: &CreateView,
        written: &TableName,
        if_exists: IfExists,
        is_live: bool,
    ) -> Result<Outcome> {
        let done = Outcome::done("CREATE VIEW");
        let altered = if if_exists == IfExists::ReplaceOnly { self.resolver().find(written).await? } else { None };
        let (mut schema, name) = match (altered, self.resolver().place(written).await?) {
            (Some(view), _) => (view.schema.clone(), view.name.clone()),
            (None, Place::Catalog { schema, name }) => (schema, name),
            (None, Place::Path(_)) => return Err(Error::syntax("a view cannot be named by a path")),
        };
        let (mut view, mut of_session) = self.view_of(create).await?;
        if let Some(temporary) = &*self.temporary {
            let mut is_temporary = Vec::new();
            for binding in &view.bindings {
                is_temporary
                    .push(temporary.relation_by_id(binding.relation.as_deref().unwrap_or_default()).await?.is_some());
            }
            if is_temporary.contains(&true) && self.parsed.dialect == lakewire_functions::Dialect::Spark {
                of_session = Some("a temporary view or table".to_owned());
            } else if is_temporary.contains(&true) && !schema.is(TEMPORARY_SCHEMA) {
                schema = written.clone().temporary_if(true).map(|_| Name::new(TEMPORARY_SCHEMA))?;
                self.notice(SqlState::SUCCESSFUL_COMPLETION, format!("view \"{name}\" will be a temporary view"));
            }
            // The lake does not know of a temporary view, which therefore finds the lake's tables by name.
            for (binding, is_temporary) in view.bindings.iter_mut().zip(is_temporary) {
                binding.relation.take_if(|_| schema.is(TEMPORARY_SCHEMA) && !is_temporary);
            }
        }
        let existing = self.resolver().home_of(&schema).relation(&schema, &name).await?;
        if let Some(what) = of_session.filter(|_| !schema.is(TEMPORARY_SCHEMA)) {
            return Err(Error::new(SqlState::INVALID_TABLE_DEFINITION, format!("view \"{name}\" cannot use {what}"))
                .with_detail("Other sessions do not have it.")
                .with_hint("Make the view temporary, or put the value in with ${name}."));
        }
        // The temporary lake knows nothing of the shared one's functions.
        view.functions.retain(|_| !schema.is(TEMPORARY_SCHEMA));
        if if_exists == IfExists::ReplaceOnly {
            let Some(old) = existing.as_deref().and_then(Relation::view) else {
                return Err(self.resolver().undefined(written, "view").await);
            };
            (view.comment, view.properties) = (old.comment.clone(), old.properties.clone());
        } else if existing.is_some() && if_exists != IfExists::Replace {
            return self.skip_or_fail(if_exists == IfExists::Skip, duplicate_relation(&name)).map(|()| done);
        }
        let relation = match existing {
            Some(existing) => {
                self.check_replacement(&existing, &view, is_live).await?;
                Relation { kind: Kind::View(view), ..Relation::clone(&existing) }
            }
            None => Relation::new(schema, name, Kind::View(view)),
        };
        let relation = self.put_owned(relation).await?;
        if is_live {
            crate::pipeline::order::in_order(self.resolver(), &[relation]).await?;
        }
        Ok(done)
    }

    pub(super) async fn set_view_properties(&mut self, relation: &Relation, change: &Alteration) -> Result<()> {
        let mut changed = relation.clone();
        match (&mut changed.kind, change) {
            (Kind::View(view), Alteration::SetProperties(properties)) => {
                view.properties.extend(properties.iter().cloned())
            }
            (Kind::View(view), Alteration::UnsetProperties(keys)) => {
                view.properties.retain(|key, _| !keys.contains(key))
            }
            _ => return Err(Error::internal("not a change of a view's properties")),
        }
        self.home(Some(relation)).put(changed).await.map(drop)
    }

    /// Also gives what it uses that only this session has.
    async fn view_of(&mut self, create: &CreateView) -> Result<(View, Option<String>)> {
        let CreateView {
            name: _,
            if_exists: _,
            columns: names,
            comment,
            properties,
            query,
            sql,
            is_live: _,
            expectations,
        } = create;
        if self.parsed.has_parameters || self.parsed.changes_in_with() {
            return Err(Error::unsupported("a parameter or a change of data in a view"));
        }
        let dialect = self.parsed.dialect;
        let (fields, findings) = self
            .bind_with_findings(|binder| {
                let mut rows = binder.view_query(query)?;
                rows.fields.iter_mut().zip(names).for_each(|(field, (name, _))| field.name = name_of(name));
                Ok(binder.expect(rows, expectations, dialect, None)?.fields)
            })
            .await?;
        if names.len() > fields.len() {
            return Err(Error::syntax("CREATE VIEW specifies more column names than columns"));
        }

        let columns: Vec<_> = fields
            .iter()
            .enumerate()
            .map(|(index, field)| ViewColumn {
                name: field.name.clone(),
                ty: field.declared().to_string(),
                comment: names.get(index).and_then(|(_, comment)| comment.clone()),
            })
            .collect();
        let mut seen = HashSet::<&Name>::new();
        if let Some(repeated) = columns.iter().find(|column| !seen.insert(&column.name)) {
            return Err(Error::new(
                SqlState::DUPLICATE_COLUMN,
                format!("column \"{}\" specified more than once", repeated.name),
            ));
        }
        let measures =
            fields.iter().filter_map(|field| Some((field.name.clone(), field.measure_text()?.to_owned()))).collect();
        let (dialect, search_path) = (self.parsed.dialect.name().to_owned(), self.env.settings.search_path.clone());
        Ok((
            View {
                sql: sql.clone(),
                dialect,
                search_path,
                columns,
                bindings: findings.bindings(),
                measures,
                functions: findings.functions_called.into_iter().collect(),
                expectations: expectations.clone(),
                properties: properties.iter().cloned().collect(),
                comment: comment.clone(),
            },
            findings.of_session,
        ))
    }

    /// In PostgreSQL columns can only be added. In Spark they may change freely, and a layer script replaces the views
    /// that read them next.
    async fn check_replacement(&self, existing: &Relation, new: &View, is_live: bool) -> Result<()> {
        let name = &existing.name;
        let old = existing
            .view()
            .ok_or_else(|| Error::new(SqlState::WRONG_OBJECT_TYPE, format!("\"{name}\" is not a view")))?;
        let mut readers = vec![std::sync::Arc::new(existing.clone())];
        let mut next = 0;
        while let Some(reader) = readers.get(next).cloned() {
            if new.bindings.iter().any(|binding| binding.relation.as_ref() == Some(&reader.id)) {
                return Err(Error::new(
                    SqlState::INVALID_OBJECT_DEFINITION,
                    format!("view \"{name}\" would refer to itself"),
                ));
            }
            let further: Vec<_> = self
                .resolver()
                .home(Some(existing))
                .dependents(&reader)
                .await?
                .into_iter()
                .filter(|view| readers.iter().all(|known| known.id != view.id))
                .collect();
            readers.extend(further);
            next += 1;
        }
        let kind_of =
            |column: &ViewColumn| (column.name.clone(), parse_type(&column.ty).ok().map(|declared| declared.ty.oid()));
        let keeps_columns = old.columns.iter().map(kind_of).eq(new.columns.iter().take(old.columns.len()).map(kind_of));
        let keeps_measures = old
            .columns
            .iter()
            .all(|column| old.measures.contains_key(&column.name) == new.measures.contains_key(&column.name));
        if (keeps_columns && keeps_measures) || is_live || self.parsed.dialect == lakewire_functions::Dialect::Spark {
            return Ok(());
        }
        Err(Error::new(
            SqlState::INVALID_TABLE_DEFINITION,
            format!("cannot drop, rename or retype columns of view \"{name}\""),
        )
        .with_hint("Drop the view and make it again, in one transaction."))
    }
}
