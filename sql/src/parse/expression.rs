//! Spark's expressions that sqlparser reads otherwise, or not at all. `Grammar` tries these first.

use sqlparser::ast::{
    Expr, Function, FunctionArgumentList, FunctionArguments, Ident, Interval, JsonPath, JsonPathElem, LambdaFunction,
    LambdaFunctionParameter, LambdaSyntax, OneOrManyWithParens, Value,
};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::tokens::{ALL_FIELDS, EMBEDDED_QUOTE, LAMBDA, is_mark, is_word};

const INTERVAL_UNITS: [&str; 9] =
    ["year", "month", "week", "day", "hour", "minute", "second", "millisecond", "microsecond"];

type Parsed = Result<Expr, ParserError>;

pub(super) fn prefix(parser: &mut Parser) -> Option<Parsed> {
    let [first, second] = parser.peek_tokens_ref().map(|token| &token.token);
    if is_mark(first, LAMBDA) {
        Some(lambda(parser))
    } else if is_word(first, "STRUCT") && *second == Token::LParen {
        Some(structure(parser))
    } else if is_word(first, "INTERVAL") {
        interval_of_several_units(parser).map(Ok)
    } else {
        None
    }
}

fn lambda(parser: &mut Parser) -> Parsed {
    parser.advance_token();
    let parameter =
        |parser: &mut Parser| Ok(LambdaFunctionParameter { name: parser.parse_identifier()?, data_type: None });
    let params = if parser.consume_token(&Token::LParen) {
        let several = parser.parse_comma_separated(parameter)?;
        parser.expect_token(&Token::RParen).map(|_| OneOrManyWithParens::Many(several))?
    } else {
        OneOrManyWithParens::One(parameter(parser)?)
    };
    parser.expect_token(&Token::Arrow)?;
    Ok(Expr::Lambda(LambdaFunction { params, body: Box::new(parser.parse_expr()?), syntax: LambdaSyntax::Arrow }))
}

/// `struct(a, b AS c, t.*)`.
fn structure(parser: &mut Parser) -> Parsed {
    (0..2).for_each(|_| parser.advance_token());
    let values = parser.parse_comma_separated(|parser| {
        // Only a call has a place for `* EXCEPT (...)`.
        if matches!(parser.peek_tokens_ref().map(|token| &token.token), [Token::Mul, next] if is_word(next, "EXCEPT")) {
            let args = vec![parser.parse_function_args()?];
            return Ok(Expr::Function(Function {
                name: Ident::with_quote(EMBEDDED_QUOTE, ALL_FIELDS).into(),
                uses_odbc_syntax: false,
                parameters: FunctionArguments::None,
                args: FunctionArguments::List(FunctionArgumentList {
                    duplicate_treatment: None,
                    args,
                    clauses: Vec::new(),
                }),
                filter: None,
                null_treatment: None,
                over: None,
                within_group: Vec::new(),
            }));
        }
        let expr = parser.parse_wildcard_expr()?;
        if parser.parse_keyword(Keyword::AS) || matches!(parser.peek_token_ref().token, Token::Word(_)) {
            return Ok(Expr::Named { expr: Box::new(expr), name: parser.parse_identifier()? });
        }
        Ok(expr)
    })?;
    parser.expect_token(&Token::RParen)?;
    Ok(Expr::Struct { values, fields: Vec::new() })
}

/// `INTERVAL 1 YEAR 2 MONTHS` is `INTERVAL '1 year 2 months'`.
fn interval_of_several_units(parser: &mut Parser) -> Option<Expr> {
    let token = |ahead: usize| &parser.peek_nth_token_ref(ahead).token;
    let (mut parts, mut ahead) = (Vec::new(), 1);
    loop {
        let sign = if *token(ahead) == Token::Minus { "-" } else { "" };
        let at = ahead + usize::from(matches!(token(ahead), Token::Minus | Token::Plus));
        let (Token::Number(count, _) | Token::SingleQuotedString(count), Token::Word(unit)) =
            (token(at), token(at + 1))
        else {
            break;
        };
        if !INTERVAL_UNITS.contains(&unit.value.to_lowercase().trim_end_matches('s')) {
            break;
        }
        parts.push(format!("{sign}{count} {}", unit.value));
        ahead = at + 2;
    }
    if parts.len() < 2 {
        return None;
    }
    (0..ahead).for_each(|_| parser.advance_token());
    Some(Expr::Interval(Interval {
        value: Box::new(Expr::value(Value::SingleQuotedString(parts.join(" ")))),
        leading_field: None,
        leading_precision: None,
        last_field: None,
        fractional_seconds_precision: None,
    }))
}

/// Whether a colon comes next that leads into JSON. Directly inside brackets it may separate the ends of a slice.
pub(super) fn sees_json_path(parser: &Parser, has_slices: bool) -> bool {
    if !matches!(parser.peek_tokens_ref().map(|token| &token.token), [Token::Colon, Token::Word(_) | Token::LBracket]) {
        return false;
    }
    let mut depth = 0;
    let mut opens = |token: &&Token| {
        depth += i32::from(matches!(token, Token::RParen | Token::RBracket))
            - i32::from(matches!(token, Token::LParen | Token::LBracket));
        depth < 0
    };
    !has_slices
        || (0..parser.index()).rev().map(|at| &parser.token_at(at).token).find(&mut opens) != Some(&Token::LBracket)
}

/// `value:a.b[0]['c']`.
pub(super) fn json_path(parser: &mut Parser, value: &Expr) -> Parsed {
    let mut path = Vec::new();
    parser.advance_token();
    loop {
        if parser.consume_token(&Token::LBracket) {
            let key = parser.parse_wildcard_expr()?;
            parser.expect_token(&Token::RBracket)?;
            path.push(if path.is_empty() { JsonPathElem::ColonBracket { key } } else { JsonPathElem::Bracket { key } });
        } else if path.is_empty() || parser.consume_token(&Token::Period) {
            let name = parser.parse_identifier()?;
            path.push(JsonPathElem::Dot { quoted: name.quote_style.is_some(), key: name.value });
        } else {
            return Ok(Expr::JsonAccess { value: Box::new(value.clone()), path: JsonPath { path } });
        }
    }
}
