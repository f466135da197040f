//! What only script files have: the cells of an exported notebook, and T-SQL's `GO`.

use lakewire_functions::Dialect;
use sqlparser::tokenizer::{Token, TokenWithSpan, Whitespace};

use super::tokens::is_word;

const MAGIC: &str = "-- MAGIC";
/// How the line between two cells begins, in Databricks and in Fabric.
const CELL_BREAKS: [&str; 5] =
    ["-- COMMAND ---", "-- CELL ***", "-- PARAMETERS CELL ***", "-- MARKDOWN ***", "-- METADATA ***"];

/// The dialect that an exported notebook is written in. None for any other script.
pub(super) fn dialect_of(text: &str) -> Option<Dialect> {
    match text.lines().next()?.trim() {
        "-- Databricks notebook source" => Some(Dialect::Spark),
        "-- Fabric notebook source" | "-- Synapse Analytics notebook source" => {
            Some(if text.contains("\"sqldatawarehouse\"") { Dialect::Postgres } else { Dialect::Spark })
        }
        _ => None,
    }
}

/// An export hides each cell that starts with a `%` command in comments. This shows what of them must not be passed
/// over: SQL, and the command of any other cell but text. Nothing changes its place.
pub(super) fn reveal_cells(text: &str) -> String {
    let (mut revealed, mut command) = (String::with_capacity(text.len()), None);
    for line in text.split_inclusive('\n') {
        command.take_if(|_| CELL_BREAKS.iter().any(|start| line.starts_with(start)));
        let Some(body) = line.strip_prefix(MAGIC) else {
            revealed.push_str(line);
            continue;
        };
        let first = body.split_whitespace().next().filter(|word| command.is_none() && word.starts_with('%'));
        let blanks = |count: usize| " ".repeat(count);
        command = command.or(first);
        match (command.map(|command| command.trim_start_matches('%')), first) {
            (Some("sql"), Some(word)) => {
                revealed += &(blanks(MAGIC.len()) + &body.replacen(word, &blanks(word.len()), 1))
            }
            (Some("sql" | "run"), _) => revealed += &(blanks(MAGIC.len()) + body),
            (Some("md" | "md-sandbox"), _) | (_, None) => revealed.push_str(line),
            (_, Some(word)) => {
                revealed += &(blanks(MAGIC.len()) + &body.replacen(word, &format!("{word} --"), 1));
            }
        }
    }
    revealed
}

/// Makes a semicolon of each line between two cells, and of each `GO` on a line of its own.
pub(super) fn end_batches(tokens: &mut [TokenWithSpan]) {
    let is_significant = |token: &&TokenWithSpan| !matches!(token.token, Token::Whitespace(_));
    for index in 0..tokens.len() {
        let TokenWithSpan { token, span } = &tokens[index];
        let ends_batch = match token {
            Token::Whitespace(Whitespace::SingleLineComment { prefix, comment }) => {
                let continues =
                    |start: &&str| start.strip_prefix(prefix.as_str()).is_some_and(|rest| comment.starts_with(rest));
                span.start.column == 1 && CELL_BREAKS.iter().any(continues)
            }
            _ if is_word(token, "GO") => {
                // A column may have that name.
                let goes_on = |other: &Token, words: &[&str]| {
                    matches!(other, Token::Comma | Token::Period) || words.iter().any(|word| is_word(other, word))
                };
                let before = tokens[..index].iter().rfind(is_significant);
                let after = tokens[index + 1..].iter().find(is_significant);
                before.is_none_or(|before| {
                    before.span.end.line < span.start.line && !goes_on(&before.token, &["SELECT", "AS", "BY", "FROM"])
                }) && after.is_none_or(|after| {
                    after.token == Token::SemiColon
                        || (after.span.start.line > span.end.line && !goes_on(&after.token, &["FROM", "AS"]))
                })
            }
            _ => false,
        };
        if ends_batch {
            tokens[index].token = Token::SemiColon;
        }
    }
}
