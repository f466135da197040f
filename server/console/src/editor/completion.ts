import type { Completion, CompletionContext, CompletionResult } from "@codemirror/autocomplete";
import { syntaxTree } from "@codemirror/language";
import { select } from "../api/query";
import { type Catalog, catalog, type Table } from "../lake/catalog";
import { KEYWORDS, statementAt } from "../sql/language";
import { isSameName, keyOf, quoteName } from "../sql/quote";
import { shortType } from "../sql/types";

const NAME = '[\\p{L}_][\\p{L}\\p{N}_]*|"(?:[^"\\n]|"")*"|`(?:[^`\\n]|``)*`';
const NAMES = new RegExp(NAME, "gu");
/** A dotted name, and the word after it, which may be its alias. */
const REFERENCES = new RegExp(`((?:${NAME})(?:\\.(?:${NAME}))*)(?=\\s+(?:as\\s+)?(${NAME})|)`, "giu");
const QUALIFIER = new RegExp(`(?:(?:${NAME})\\.)+$`, "u");
const WORD = /[\p{L}_][\p{L}\p{N}_]*$/u;
const AWAITS_TABLE = /\b(from|join|into|update|table|view|history|detail)\s+$/i;
const AWAITS_ALIAS = /\bas\s+$/i;
const AFTER_AS = ["measure", "select"];
const LOOK_BACK = 400;

const keywords: Completion[] = KEYWORDS.map((label) => ({
  label,
  displayLabel: label.toUpperCase(),
  apply: label.toUpperCase(),
}));
let functions: Completion[] = [];

export async function loadFunctions(): Promise<void> {
  if (functions.length === 0) {
    const sql =
      "SELECT name, min(usage) AS usage, min(description) AS description FROM lakewire.functions GROUP BY name";
    // Completion is of use without them, and the next editor asks again.
    const rows = await select<{ name: string; usage: string; description: string }>(sql).catch(() => []);
    functions = rows.map((row) => ({ label: row.name, detail: row.usage, info: row.description, boost: -50 }));
  }
}

/** A name as one would type it: in quotes only if it needs them. */
export function typedName(...parts: string[]): string {
  const isPlain = (name: string): boolean => /^[a-z_]\w*$/i.test(name) && !KEYWORDS.includes(name.toLowerCase());
  return parts.map((name) => (isPlain(name) ? name : quoteName(name))).join(".");
}

function namesIn(text: string): string[] {
  return (text.match(NAMES) ?? []).map((name) => {
    const [quote = ""] = /^["`]/.exec(name) ?? [];
    return quote ? name.slice(1, -1).replaceAll(quote + quote, quote) : name;
  });
}

function tableNamed(lake: Catalog, path: string[]): Table | undefined {
  return lake.tables.get(keyOf({ schema: path.at(-2) ?? lake.defaultSchema ?? "", name: path.at(-1) ?? "" }));
}

/** The tables that a statement names, each with the words that may stand for it. */
function mentionedTables(lake: Catalog, statement: string): { table: Table; names: string[] }[] {
  return [...statement.matchAll(REFERENCES)].flatMap(([, path = "", alias = ""]) => {
    const table = tableNamed(lake, namesIn(path));
    return table ? [{ table, names: [table.name, ...namesIn(alias)] }] : [];
  });
}

function columnOptions(table: Table, qualifier: string[] = []): Completion[] {
  return table.columns.map(({ name, type, measure }) => ({
    label: name,
    detail: shortType(type),
    apply: measure === null || qualifier.length > 0 ? typedName(name) : `MEASURE(${typedName(name)})`,
    boost: 20,
  }));
}

function tableOption(table: Table, isQualified: boolean): Completion {
  const parts = isQualified ? [table.schema, table.name] : [table.name];
  return { label: table.name, displayLabel: parts.join("."), detail: table.kind, apply: typedName(...parts) };
}

function optionsFor(lake: Catalog, statement: string, before: string): Completion[] {
  const qualifier = namesIn(QUALIFIER.exec(before)?.[0] ?? "");
  const mentioned = mentionedTables(lake, statement);
  const last = qualifier.at(-1);
  if (last !== undefined) {
    const table =
      mentioned.find(({ names }) => names.some((name) => isSameName(name, last)))?.table ?? tableNamed(lake, qualifier);
    const inSchema = lake.schemas.find(({ name }) => isSameName(name, last))?.tables ?? [];
    return [...(table ? columnOptions(table, qualifier) : []), ...inSchema.map((one) => tableOption(one, false))];
  }
  const tables = [...lake.tables.values()].map((table) => tableOption(table, table.schema !== lake.defaultSchema));
  const schemas = lake.schemas.map(({ name }) => ({ label: name, apply: typedName(name) }));
  if (AWAITS_ALIAS.test(before)) {
    return keywords.filter(({ label }) => AFTER_AS.includes(label));
  }
  if (AWAITS_TABLE.test(before)) {
    return [...tables, ...schemas];
  }
  return [...mentioned.flatMap(({ table }) => columnOptions(table)), ...schemas, ...keywords, ...functions];
}

/** Unlike the language package's completion, this ignores case, and offers columns without their table's name. */
export function complete(context: CompletionContext): CompletionResult | null {
  const { state, pos } = context;
  if (/String|Comment|Quoted|Number/.test(syntaxTree(state).resolveInner(pos, -1).name)) {
    return null;
  }
  const from = pos - (WORD.exec(state.sliceDoc(Math.max(pos - LOOK_BACK, 0), pos))?.[0].length ?? 0);
  const before = state.sliceDoc(Math.max(from - LOOK_BACK, 0), from);
  if (from === pos && !context.explicit && !before.endsWith(".")) {
    return null;
  }
  const text = state.doc.toString();
  const span = statementAt(text, pos);
  const options = catalog.value ? optionsFor(catalog.value, text.slice(span?.from, span?.to), before) : keywords;
  // Once a word is whole, Enter must begin a new line.
  const isWhole = (word: string): boolean => options.some(({ label }) => isSameName(label, word));
  const validFor = (word: string): boolean => WORD.exec(word)?.[0] === word && !isWhole(word);
  return isWhole(text.slice(from, pos)) && !context.explicit ? null : { from, options, validFor };
}
