//! A pipeline: definitions that are given in any order, and run in the order of what they read.

use std::collections::HashMap;
use std::sync::Arc;

use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};

use super::Session;
use crate::Statement;
use crate::parse::ast::{Ast, Define, TableName};
use crate::parse::pipeline::Pipeline;
use crate::pipeline::order::{cycle, sources_first};
use crate::pipeline::{LIVE, Trigger};
use crate::settings::Settings;

/// A statement of a pipeline that waits for its turn, with the settings that held where it stands.
pub struct Step {
    statement: Statement,
    settings: Arc<Settings>,
}

type Qualified = (Name, Name);

impl Step {
    /// Whether it defines something. The others only read, and come last.
    pub fn defines(&self) -> bool {
        self.written_target().is_some()
    }

    pub fn statement(&self) -> &Statement {
        &self.statement
    }

    fn flow_name(&self) -> Option<&Name> {
        let Ast::Define(define) = &self.statement.0.ast else { return None };
        if let Define::Pipeline(Pipeline::Flow(flow)) = &**define { Some(&flow.name) } else { None }
    }

    /// Also says whether it is a flow.
    fn written_target(&self) -> Option<(&TableName, bool)> {
        let Ast::Define(define) = &self.statement.0.ast else { return None };
        match &**define {
            Define::Pipeline(Pipeline::Table(declared)) => Some((&declared.table.name, false)),
            Define::Pipeline(Pipeline::Flow(flow)) => Some((&flow.table, true)),
            Define::CreateView(view) => Some((&view.name, false)),
            _ => None,
        }
    }

    /// What a name may mean, the first choice first. `live` is the schema for that prefix.
    fn meanings(&self, name: &TableName, live: Option<&Name>) -> Vec<Qualified> {
        let schemas = match name.parts().into_iter().rev().nth(1).filter(|_| !name.is_temporary()) {
            Some(schema) if schema.is(LIVE) => live.into_iter().chain(&self.settings.search_path).cloned().collect(),
            Some(schema) => vec![schema],
            None => self.settings.search_path.clone(),
        };
        schemas.into_iter().map(|schema| (schema, name.last())).collect()
    }

    fn target(&self) -> Option<(Qualified, bool)> {
        let (name, is_flow) = self.written_target()?;
        Some((self.meanings(name, None).into_iter().next()?, is_flow))
    }

    /// The positions of `steps` in the order in which they must run. An error comes with the step that it is about.
    pub fn order(steps: &[&Self]) -> Result<Vec<usize>, (usize, Error)> {
        let (mut declarations, mut writers) = (HashMap::new(), HashMap::<Qualified, Vec<usize>>::new());
        for (index, (target, is_flow)) in
            steps.iter().enumerate().filter_map(|(index, step)| Some((index, step.target()?)))
        {
            if !is_flow && declarations.insert(target.clone(), index).is_some() {
                let message = format!("the pipeline defines \"{}.{}\" more than once", target.0, target.1);
                return Err((index, Error::new(SqlState::DUPLICATE_TABLE, message)));
            }
            if let Some(name) = steps[index].flow_name()
                && writers.get(&target).into_iter().flatten().any(|other| steps[*other].flow_name() == Some(name))
            {
                let error = Error::new(
                    SqlState::DUPLICATE_OBJECT,
                    format!("\"{}.{}\" has two flows named \"{name}\"", target.0, target.1),
                );
                return Err((index, error.with_hint("Give each a name of its own with CREATE FLOW name AS.")));
            }
            writers.entry(target).or_default().push(index);
        }
        let mut sources = HashMap::new();
        for (index, step) in steps.iter().enumerate() {
            let (Some((target, is_flow)), parsed) = (step.target(), &step.statement.0) else { continue };
            let read = parsed.mentions.iter().filter(|name| parsed.may_be_table(name));
            let read =
                read.filter_map(|name| step.meanings(name, Some(&target.0)).iter().find_map(|name| writers.get(name)));
            sources
                .insert(index, read.flatten().chain(declarations.get(&target).filter(|_| is_flow)).copied().collect());
        }
        let (definitions, others): (Vec<_>, Vec<_>) = (0..steps.len()).partition(|index| steps[*index].defines());
        sources_first(&[definitions, others].concat(), &sources).map_err(|members| {
            let names = members.iter().filter_map(|index| steps[*index].target());
            (members[0], cycle(names.map(|((schema, name), _)| format!("{schema}.{name}")).collect()))
        })
    }
}

impl Session {
    /// None for a statement that prepares the ground, such as `SET` or `CREATE SCHEMA`, and runs where it stands.
    pub fn step_for(&self, statement: &Statement) -> Option<Step> {
        let step = Step { statement: statement.clone(), settings: Arc::clone(&self.settings.current) };
        (step.defines() || matches!(statement.0.ast, Ast::Query(_) | Ast::Inspect(_))).then_some(step)
    }

    /// Sets the session up to execute the step's statement. With `is_full`, a table is loaded from the start.
    pub fn enter_step(&mut self, step: &Step, is_full: bool) {
        self.settings = super::Layers::of(&step.settings);
        self.trigger = Trigger::Pipeline { is_full };
    }
}
