//! Whether a session may run a statement. It is asked at every execution.
//!
//! Here are read-only sessions, and whom a statement acts as. The binder checks the rows and columns that a plan reads
//! and writes (`bind/guard.rs`), `statement/access/permit.rs` all other statements, and the resolver paths.

mod identity;
mod path;

use lakewire_error::{Error, Result, SqlState};

use crate::environment::Environment;
use crate::parse::Parsed;
use crate::parse::ast::{Ast, Define, DmlAction, Maintain};
use crate::parse::pipeline::Pipeline;
pub(crate) use identity::{Identity, denied, not_owner};

pub(crate) fn authorize(env: &Environment, statement: &Parsed) -> Result<()> {
    let in_with = statement.changes_in_with() && !matches!(statement.ast, Ast::Explain { analyze: false, .. });
    let Some(command) = writing_command(&statement.ast).or(in_with.then_some("a change of data")) else {
        return Ok(());
    };
    check_writable(env, command)
}

pub(crate) fn check_writable(env: &Environment, command: &str) -> Result<()> {
    let refusal =
        Error::new(SqlState::READ_ONLY_SQL_TRANSACTION, format!("cannot execute {command} in a read-only transaction"));
    if env.only_checks {
        Ok(())
    } else if env.engine.options.read_only {
        Err(refusal.with_detail("The lake was opened with --read-only."))
    } else if env.settings.read_only {
        Err(refusal)
    } else {
        Ok(())
    }
}

fn writing_command(statement: &Ast) -> Option<&'static str> {
    match statement {
        Ast::Dml(dml) => Some(match dml.action {
            DmlAction::Insert(_) => "INSERT",
            DmlAction::Update { .. } => "UPDATE",
            DmlAction::Delete { .. } => "DELETE",
            DmlAction::Merge { .. } => "MERGE",
        }),
        Ast::Define(define) => Some(match **define {
            Define::Access(_) => "a change of roles or privileges",
            Define::Pipeline(Pipeline::CopyInto(_)) => "COPY INTO",
            Define::Pipeline(Pipeline::RefreshTables { .. } | Pipeline::RefreshSchemas { .. }) => "REFRESH",
            Define::Pipeline(Pipeline::Schedule { .. }) => "ALTER",
            Define::Pipeline(Pipeline::DropFlow { .. }) => "DROP",
            Define::Pipeline(Pipeline::Table(_) | Pipeline::Flow(_))
            | Define::CreateSchema { .. }
            | Define::CreateDatabase { .. }
            | Define::CreateFunction(_)
            | Define::CreateReport { .. }
            | Define::CreateTable(_)
            | Define::CreateView(_)
            | Define::CreateShortcut { .. }
            | Define::CreateIndex { .. } => "CREATE",
            Define::Alter { .. } | Define::AlterSchema { .. } => "ALTER",
            Define::Drop { .. }
            | Define::DropFunction { .. }
            | Define::DropReport { .. }
            | Define::DropShortcut { .. } => "DROP",
            Define::Truncate { .. } => "TRUNCATE",
            Define::Comment { .. }
            | Define::CommentOnDatabase { .. }
            | Define::CommentOnFunction { .. }
            | Define::CommentOnKey { .. } => "COMMENT",
        }),
        Ast::Maintain(maintain) => match maintain {
            Maintain::Optimize { .. } => Some("OPTIMIZE"),
            Maintain::Vacuum { dry_run, .. } => (!dry_run).then_some("VACUUM"),
            Maintain::Restore { .. } => Some("RESTORE"),
            Maintain::Convert { .. } => Some("CONVERT"),
        },
        Ast::Copy(copy) => copy.writes().then_some(if copy.export.is_some() { "COPY TO a file" } else { "COPY FROM" }),
        Ast::ReleaseCommit(_) => Some("CALL"),
        Ast::Explain { analyze: true, statement, options: _ } => writing_command(statement),
        // What `EXECUTE` runs is authorized once it has been looked up.
        Ast::Execute(_)
        | Ast::Explain { analyze: false, .. }
        | Ast::Query(_)
        | Ast::Inspect(_)
        | Ast::Control(_)
        | Ast::Set { .. }
        | Ast::ResetAll
        | Ast::Use(_)
        | Ast::UseDatabase(_)
        | Ast::Variable(_)
        | Ast::ExecuteImmediate(_)
        | Ast::Include(_)
        | Ast::Prepare { .. }
        | Ast::Deallocate(_)
        | Ast::Declare { .. }
        | Ast::Fetch { .. }
        | Ast::Close(_)
        | Ast::Lock { .. }
        | Ast::AlreadySo(_)
        | Ast::Refresh { .. }
        | Ast::DiscardTemporary
        | Ast::DiscardAll => None,
    }
}
