import { Link2, Sigma } from "lucide-preact";
import type { JSX } from "preact";
import { Diagram } from "../graph/Diagram";
import type { Link } from "../graph/layout";
import { columnIcon, kindIcon } from "../lake/icons";
import { tableHref } from "../shell/route";
import { isSameName } from "../sql/quote";
import { shortType } from "../sql/types";
import { capitalized } from "../ui/format";
import { IconText } from "../ui/layout";
import type { Card } from "./star";

function TableCard({ card, schema }: { card: Card; schema: string }): JSX.Element {
  const { table, role, columns, foreignKeys, hiddenCount } = card;
  const title = table.schema === schema ? table.name : `${table.schema}.${table.name}`;
  return (
    <section class={`entity ${role}`} aria-label={title}>
      <header>
        <IconText icon={role === "measures" ? Sigma : kindIcon(table.kind)}>
          <a class="clip" href={tableHref(table)} title={title}>
            {title}
          </a>
        </IconText>
        <span class="entity-role">{capitalized(role === "table" ? table.kind : role)}</span>
      </header>
      <ul>
        {columns.map((column) => (
          <li key={column.name} title={column.measure ?? column.comment ?? column.name}>
            <IconText icon={foreignKeys.some((name) => isSameName(name, column.name)) ? Link2 : columnIcon(column)}>
              <span class="clip">{column.name}</span>
            </IconText>
            <span class="entity-type">{shortType(column.type).replace(/\(.*\)/, "")}</span>
          </li>
        ))}
        {hiddenCount > 0 && <li class="muted">and {hiddenCount} more</li>}
      </ul>
    </section>
  );
}

export function StarDiagram({ cards, links, schema }: { cards: Card[]; links: Link[]; schema: string }): JSX.Element {
  return (
    <Diagram label="Tables and their relationships" boxes={cards} links={links}>
      {(card) => <TableCard card={card} schema={schema} />}
    </Diagram>
  );
}
