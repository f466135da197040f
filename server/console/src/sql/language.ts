import { SQLDialect } from "@codemirror/lang-sql";

/** Far fewer than PostgreSQL's, so that columns such as `name` and `year` do not look like keywords. */
export const KEYWORDS: string[] = `
  add all alter analyze and any apply as asc at begin between by cascade case cast changes check column comment commit
  conflict constraint copy create cross cube current_date current_timestamp current_user default delete desc describe
  detail distinct do drop else end except exists expect explain false fetch filter flow following for foreign from full
  function generated grant group grouping having history identity if ilike in index inner insert intersect interval into
  is join key lateral left like limit live matched materialized measure merge natural not nothing null nulls of offset on
  optimize or order outer over partition partitioned policy preceding primary qualify recursive references refresh rename
  replace report restore returning revoke right role rollback rollup row rows savepoint schedule schema select set show
  stream streaming table tables temporary then to true truncate unbounded union unique update use user using vacuum
  validate values view violation when where window with`
  .trim()
  .split(/\s+/);

const TYPES = `bigint boolean bytea date decimal double float8 int integer json jsonb numeric precision real smallint
  string text timestamp timestamptz uuid varchar`;

export const dialect: SQLDialect = SQLDialect.define({
  keywords: KEYWORDS.join(" "),
  types: TYPES.split(/\s+/).join(" "),
  identifierQuotes: '"`',
  doubleDollarQuotedStrings: true,
  operatorChars: "+-*/<>=~!@#%^&|?",
  specialVar: "",
});

export interface Span {
  from: number;
  to: number;
}

/** Where the statements of a script lie. The server has the last word, so this only serves conveniences. */
export function statementsOf(sql: string): Span[] {
  const statements = dialect.language.parser.parse(sql).topNode.getChildren("Statement");
  return statements.filter(({ from }) => sql[from] !== ";").map(({ from, to }) => ({ from, to }));
}

/** The statement that the cursor is in, or else the one before it. */
export function statementAt(sql: string, cursor: number): Span | undefined {
  const statements = statementsOf(sql);
  return statements.findLast(({ from }) => from <= cursor) ?? statements[0];
}

/** The index in a JavaScript string of an error's position, which counts code points from 1. */
export function indexOfPosition(sql: string, position: number): number {
  let index = 0;
  for (let count = 1; count < position && index < sql.length; count++) {
    index += (sql.codePointAt(index) ?? 0) > 0xffff ? 2 : 1;
  }
  return index;
}
