//! `value AS MEASURE name` and `value AT (ALL ...)`. sqlparser's tree has no place for them, so each is an operator
//! that no user can spell otherwise, and that prints as it was written.

use lakewire_functions::keywords::is_reserved;
use sqlparser::ast::{
    BinaryOperator, DuplicateTreatment, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArgumentList,
    FunctionArguments, Ident,
};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::tokens::is_word;

const AS_MEASURE: &str = "AS MEASURE";
const AT: &str = "AT";

/// `measure` is still an alias where no name and then the end of a select item follow it.
pub(super) fn sees_definition(parser: &Parser) -> bool {
    if !is_word(&parser.peek_token_ref().token, "AS") {
        return false;
    }
    let [_, measure, name, next] = parser.peek_tokens_ref().map(|token| &token.token);
    is_word(measure, "MEASURE")
        && matches!(name, Token::Word(word) if word.quote_style.is_some() || !is_reserved(&word.value))
        && (matches!(next, Token::Comma | Token::RParen | Token::SemiColon | Token::EOF)
            || ["FROM", "WHERE"].iter().any(|word| is_word(next, word)))
}

pub(super) fn sees_at_all(parser: &Parser) -> bool {
    let token = |ahead: usize| &parser.peek_nth_token_ref(ahead).token;
    is_word(token(0), AT) && *token(1) == Token::LParen && is_word(token(2), "ALL")
}

fn operation(left: &Expr, operator: &str, right: Expr) -> Expr {
    Expr::BinaryOp {
        left: Box::new(left.clone()),
        op: BinaryOperator::Custom(operator.to_owned()),
        right: Box::new(right),
    }
}

fn operands<'e>(expr: &'e Expr, operator: &str) -> Option<(&'e Expr, &'e Expr)> {
    match expr {
        Expr::BinaryOp { left, op: BinaryOperator::Custom(own), right } if own == operator => Some((&**left, &**right)),
        _ => None,
    }
}

pub(super) fn definition(parser: &mut Parser, value: &Expr) -> Result<Expr, ParserError> {
    (0..2).for_each(|_| parser.advance_token());
    Ok(operation(value, AS_MEASURE, Expr::Identifier(parser.parse_identifier()?)))
}

pub(super) fn at_all(parser: &mut Parser, value: &Expr) -> Result<Expr, ParserError> {
    (0..3).for_each(|_| parser.advance_token());
    if parser.consume_token(&Token::RParen) {
        return Ok(operation(value, AT, Expr::Nested(Box::new(Expr::Identifier(Ident::new("ALL"))))));
    }
    let keys = parser.parse_comma_separated(Parser::parse_expr)?;
    parser.expect_token(&Token::RParen)?;
    let list = Function {
        name: Ident::new("").into(),
        uses_odbc_syntax: false,
        parameters: FunctionArguments::None,
        args: FunctionArguments::List(FunctionArgumentList {
            duplicate_treatment: Some(DuplicateTreatment::All),
            args: keys.into_iter().map(|key| FunctionArg::Unnamed(FunctionArgExpr::Expr(key))).collect(),
            clauses: Vec::new(),
        }),
        filter: None,
        null_treatment: None,
        over: None,
        within_group: Vec::new(),
    };
    Ok(operation(value, AT, Expr::Function(list)))
}

/// The parts of `value AS MEASURE name`.
pub(crate) fn as_definition(expr: &Expr) -> Option<(&Expr, &Ident)> {
    match operands(expr, AS_MEASURE)? {
        (value, Expr::Identifier(name)) => Some((value, name)),
        _ => None,
    }
}

/// The parts of `value AT (ALL keys)`.
pub(crate) fn as_at_all(expr: &Expr) -> Option<(&Expr, &[FunctionArg])> {
    match operands(expr, AT)? {
        (value, Expr::Function(Function { args: FunctionArguments::List(list), .. })) => {
            Some((value, list.args.as_slice()))
        }
        (value, _) => Some((value, &[][..])),
    }
}
