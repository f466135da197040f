import { classHighlighter, highlightCode } from "@lezer/highlight";
import type { ComponentChild, JSX } from "preact";
import { useMemo } from "preact/hooks";
import { dialect } from "./language";

function highlighted(sql: string): ComponentChild[] {
  const parts: ComponentChild[] = [];
  highlightCode(
    sql,
    dialect.language.parser.parse(sql),
    classHighlighter,
    (text, classes) => parts.push(classes ? <span class={classes}>{text}</span> : text),
    () => parts.push("\n"),
  );
  return parts;
}

export function SqlText({ sql }: { sql: string }): JSX.Element {
  return <pre class="sql-text">{useMemo(() => highlighted(sql), [sql])}</pre>;
}
