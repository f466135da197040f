//! `lakewire run --check`: every problem that can be found without running the scripts.

use std::io::{self, Write};
use std::path::Path;

use lakewire_sql::{Checker, Options, Script};

use super::RunMode;
use super::pipeline::Steps;
use crate::report::{self, Failure};
use crate::source::Source;
use crate::{ADMINISTRATOR, with_engine};

#[derive(Default)]
struct Counts {
    statements: usize,
    problems: usize,
}

impl Counts {
    fn report(&mut self, source: &Source, error: &lakewire_sql::Error) {
        self.problems += 1;
        Failure::in_source(source, error).exit();
    }
}

pub(super) async fn check(mut options: Options, sources: &[Source], mode: RunMode) -> Result<(), Failure> {
    // A lake that does not exist yet is checked as an empty one, and is not made.
    let empty = tempfile::tempdir()?;
    if !options.lake.contains("://") && !Path::new(&options.lake).exists() {
        options.lake = empty.path().to_string_lossy().into_owned();
    }
    options.read_only = true;
    with_engine(options, async |engine| {
        let (mut checker, mut counts) = (engine.session(ADMINISTRATOR, None)?.into_checker().await?, Counts::default());
        let mut steps = mode.is_pipeline.then(Steps::default);
        for source in sources {
            check_script(&mut checker, source, 0, &mut counts, &mut steps).await;
        }
        for (source, step) in steps.unwrap_or_default().in_order()? {
            checker.session().enter_step(step, mode.is_full_refresh);
            if let Err(error) = checker.check(step.statement()).await {
                counts.report(source, &error.at(Some(step.statement().position())));
            }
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

async fn check_script(
    checker: &mut Checker,
    source: &Source,
    depth: usize,
    counts: &mut Counts,
    steps: &mut Option<Steps>,
) {
    let mut script = Script::from_file(&source.text);
    while let Some(statement) = checker.session().next_statement(&mut script) {
        counts.statements += 1;
        let checked = async {
            let statement = statement?;
            let checked = match statement.included_notebook().map(|path| source.included(path, depth)) {
                Some(Ok(included)) => {
                    Box::pin(check_script(checker, &included, depth + 1, counts, steps)).await;
                    Ok(())
                }
                Some(Err(error)) => Err(error),
                None => {
                    match steps.as_mut().map_or(Ok(false), |steps| steps.hold(checker.session(), source, &statement)) {
                        Ok(false) => checker.check(&statement).await,
                        held => held.map(drop),
                    }
                }
            };
            report::tell_notices(checker.session(), &format!("{}:{}", source.name, statement.position().line));
            checked.map_err(|error| error.at(Some(statement.position())))
        };
        if let Err(error) = checked.await {
            counts.report(source, &error);
        }
    }
}
