//! PostgreSQL's grammar, with the Spark and T-SQL forms that do not conflict with it.

use std::any::TypeId;

use lakewire_functions::Dialect;
use sqlparser::ast::{BinaryOperator, Expr, UnaryOperator};
use sqlparser::dialect::{PostgreSqlDialect, Precedence};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::tokens::is_word;
use super::{expression, measure};

const POSTGRES: PostgreSqlDialect = PostgreSqlDialect {};

#[derive(Debug)]
pub(super) struct Grammar {
    spark: bool,
}

impl Grammar {
    pub(super) fn of(dialect: Dialect) -> &'static Self {
        match dialect {
            Dialect::Postgres => &Self { spark: false },
            Dialect::Spark => &Self { spark: true },
        }
    }
}

fn between_symmetric(parser: &mut Parser, value: &Expr) -> Result<Expr, ParserError> {
    let forward = parser.parse_between(value.clone(), false)?;
    let mut backward = forward.clone();
    if let Expr::Between { low, high, .. } = &mut backward {
        std::mem::swap(low, high);
    }
    Ok(Expr::Nested(Box::new(Expr::BinaryOp {
        left: Box::new(forward),
        op: BinaryOperator::Or,
        right: Box::new(backward),
    })))
}

/// sqlparser takes `IN ((SELECT 1), 2)` for a subquery, and stops at the comma.
fn list_after_subquery(parser: &mut Parser, value: &Expr) -> Option<Expr> {
    let negated = parser.peek_keyword(Keyword::NOT);
    let mut ahead = (usize::from(negated)..).map(|ahead| &parser.peek_nth_token_ref(ahead).token);
    if !(is_word(ahead.next()?, "IN") && ahead.next() == Some(&Token::LParen) && ahead.next() == Some(&Token::LParen)) {
        return None;
    }
    let list = parser.maybe_parse(|parser| {
        (0..2 + usize::from(negated)).for_each(|_| parser.advance_token());
        let first = parser.parse_expr()?;
        parser.expect_token(&Token::Comma)?;
        let others = parser.parse_comma_separated(Parser::parse_expr)?;
        parser.expect_token(&Token::RParen)?;
        Ok([vec![first], others].concat())
    });
    Some(Expr::InList { expr: Box::new(value.clone()), list: list.ok()??, negated })
}

macro_rules! always {
    ($($flag:ident),* $(,)?) => {$(
        fn $flag(&self) -> bool {
            true
        }
    )*};
}

impl sqlparser::dialect::Dialect for Grammar {
    fn dialect(&self) -> TypeId {
        POSTGRES.dialect()
    }

    fn is_delimited_identifier_start(&self, letter: char) -> bool {
        letter == '`' || (letter == '"' && !self.spark)
    }

    fn is_identifier_start(&self, letter: char) -> bool {
        POSTGRES.is_identifier_start(letter) && !letter.is_whitespace()
    }

    fn is_identifier_part(&self, letter: char) -> bool {
        POSTGRES.is_identifier_part(letter) && !letter.is_whitespace()
    }

    fn is_reserved_for_identifier(&self, keyword: Keyword) -> bool {
        keyword != Keyword::STRUCT && POSTGRES.is_reserved_for_identifier(keyword)
    }

    fn get_next_precedence(&self, parser: &Parser) -> Option<Result<u8, ParserError>> {
        if expression::sees_json_path(parser, !self.spark) || measure::sees_at_all(parser) {
            return Some(Ok(POSTGRES.prec_value(Precedence::DoubleColon)));
        }
        // It takes the whole expression before it.
        if measure::sees_definition(parser) {
            return Some(Ok(1));
        }
        // Spark ranks these among themselves, and `||` with `+`.
        let other = POSTGRES.prec_value(Precedence::PgOther);
        match parser.peek_token_ref().token {
            Token::StringConcat if self.spark => Some(Ok(POSTGRES.prec_value(Precedence::PlusMinus))),
            Token::ShiftLeft | Token::ShiftRight if self.spark => Some(Ok(other + 3)),
            Token::Ampersand if self.spark => Some(Ok(other + 2)),
            Token::Caret if self.spark => Some(Ok(other + 1)),
            _ => POSTGRES.get_next_precedence(parser),
        }
    }

    fn prec_value(&self, precedence: Precedence) -> u8 {
        POSTGRES.prec_value(precedence)
    }

    /// A sign binds tighter than `^` and `AT TIME ZONE` do: `-2 ^ 2` is 4.
    fn parse_prefix(&self, parser: &mut Parser) -> Option<Result<Expr, ParserError>> {
        if let Err(spent) = super::effort::try_once_more() {
            return Some(Err(spent));
        }
        if let Some(parsed) = expression::prefix(parser) {
            return Some(parsed);
        }
        // After a dot, sqlparser tries the rest as an expression, and reads a name if that fails. Each further part
        // would double the time that a faulty name takes, so the try fails at once.
        if parser.get_current_token().token == Token::Period
            && matches!(parser.peek_token_ref().token, Token::Word(_))
            && parser.peek_nth_token_ref(1).token != Token::LParen
        {
            return Some(parser.expected_ref("a name", parser.peek_token_ref()));
        }
        parser.consume_token(&Token::Minus).then(|| {
            let operand = parser.parse_subexpr(POSTGRES.prec_value(Precedence::AtTz))?;
            Ok(Expr::UnaryOp { op: UnaryOperator::Minus, expr: Box::new(operand) })
        })
    }

    fn parse_infix(&self, parser: &mut Parser, left: &Expr, precedence: u8) -> Option<Result<Expr, ParserError>> {
        use Keyword::{BETWEEN, DISTINCT, DIV, FROM, IS, NOT, SYMMETRIC};
        let operands = |parser: &mut Parser| {
            parser.parse_subexpr(precedence).map(|right| (Box::new(left.clone()), Box::new(right)))
        };
        Some(if parser.peek_token_ref().token == Token::Colon {
            expression::json_path(parser, left)
        } else if measure::sees_at_all(parser) {
            measure::at_all(parser, left)
        } else if measure::sees_definition(parser) {
            measure::definition(parser, left)
        } else if parser.consume_tokens(&[Token::ShiftRight, Token::Gt]) {
            operands(parser).map(|(left, right)| Expr::BinaryOp {
                left,
                op: BinaryOperator::Custom(">>>".to_owned()),
                right,
            })
        } else if parser.parse_keyword(DIV) {
            operands(parser).map(|(left, right)| Expr::BinaryOp { left, op: BinaryOperator::MyIntegerDivide, right })
        } else if parser.parse_keywords(&[IS, DISTINCT, FROM]) {
            // sqlparser would take a following AND or OR into the right operand.
            operands(parser).map(|(left, right)| Expr::IsDistinctFrom(left, right))
        } else if parser.parse_keywords(&[IS, NOT, DISTINCT, FROM]) {
            operands(parser).map(|(left, right)| Expr::IsNotDistinctFrom(left, right))
        } else if parser.parse_keyword(Keyword::COLLATE) {
            parser.parse_object_name(false).map(|collation| Expr::Collate { expr: Box::new(left.clone()), collation })
        } else if let Some(list) = list_after_subquery(parser, left) {
            Ok(list)
        } else if parser.parse_keywords(&[BETWEEN, SYMMETRIC]) {
            between_symmetric(parser, left)
        } else if parser.parse_keywords(&[NOT, BETWEEN, SYMMETRIC]) {
            between_symmetric(parser, left)
                .map(|between| Expr::UnaryOp { op: UnaryOperator::Not, expr: Box::new(between) })
        } else {
            return None;
        })
    }

    fn supports_string_literal_backslash_escape(&self) -> bool {
        self.spark
    }

    fn ignores_wildcard_escapes(&self) -> bool {
        self.spark
    }

    fn supports_bang_not_operator(&self) -> bool {
        self.spark
    }

    fn supports_string_literal_concatenation(&self) -> bool {
        self.spark
    }

    fn supports_cross_join_constraint(&self) -> bool {
        self.spark
    }

    fn supports_from_first_select(&self) -> bool {
        self.spark
    }

    fn supports_cte_without_as(&self) -> bool {
        self.spark
    }

    fn supports_parens_around_table_factor(&self) -> bool {
        self.spark
    }

    always!(
        allow_extract_custom,
        convert_type_before_value,
        supports_order_by_all,
        supports_select_item_multi_column_alias,
        supports_select_wildcard_exclude,
        supports_try_convert,
        allow_extract_single_quotes,
        supports_array_typedef_with_brackets,
        supports_bitwise_shift_operators,
        supports_comma_separated_trim,
        supports_empty_projections,
        supports_filter_during_aggregation,
        supports_group_by_expr,
        supports_group_by_with_modifier,
        supports_interval_options,
        supports_long_type_as_bigint,
        supports_map_literal_with_angle_brackets,
        supports_nested_comments,
        supports_notnull_operator,
        supports_select_wildcard_except,
        supports_string_escape_constant,
        supports_string_literal_concatenation_with_newline,
        supports_struct_literal,
        supports_table_versioning,
        supports_unicode_string_literal,
        supports_values_as_table_factor,
        supports_window_function_null_treatment_arg,
    );
}
