//! `lakewire run --check`: every problem that can be found without running the scripts.

use std::io::{self, Write};
use std::path::Path;

use lakewire_sql::{Checker, Options, Script};

use crate::report::{self, Failure};
use crate::source::Source;
use crate::{ADMINISTRATOR, with_engine};

#[derive(Default)]
struct Counts {
    statements: usize,
    problems: usize,
}

pub(super) async fn check(mut options: Options, sources: &[Source]) -> Result<(), Failure> {
    // A lake that does not exist yet is checked as an empty one, and is not made.
    let empty = tempfile::tempdir()?;
    if !options.lake.contains("://") && !Path::new(&options.lake).exists() {
        options.lake = empty.path().to_string_lossy().into_owned();
    }
    options.read_only = true;
    with_engine(options, async |engine| {
        let (mut checker, mut counts) = (engine.session(ADMINISTRATOR, None)?.into_checker().await?, Counts::default());
        for source in sources {
            check_script(&mut checker, source, 0, &mut counts).await;
        }
        let counted = |count: usize, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        let statements = counted(counts.statements, "statement");
        match counts.problems {
            0 => Ok(writeln!(io::stdout(), "No problems in {statements}.")?),
            problems => Err(Failure::new(format!("{} in {statements}", counted(problems, "problem")))),
        }
    })
    .await
}

async fn check_script(checker: &mut Checker, source: &Source, depth: usize, counts: &mut Counts) {
    let mut script = Script::from_file(&source.text);
    while let Some(statement) = checker.session().next_statement(&mut script) {
        counts.statements += 1;
        let checked = async {
            let statement = statement?;
            let checked = match statement.included_notebook().map(|path| source.included(path, depth)) {
                Some(Ok(included)) => {
                    Box::pin(check_script(checker, &included, depth + 1, counts)).await;
                    Ok(())
                }
                Some(Err(error)) => Err(error),
                None => checker.check(&statement).await,
            };
            report::tell_notices(checker.session(), &format!("{}:{}", source.name, statement.position().line));
            checked.map_err(|error| error.at(Some(statement.position())))
        };
        if let Err(error) = checked.await {
            counts.problems += 1;
            Failure::in_source(source, &error).exit();
        }
    }
}
