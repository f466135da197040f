import { Database, Folder, RefreshCw } from "lucide-preact";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { keyOf } from "../sql/quote";
import { shortType } from "../sql/types";
import { Button, SearchBox } from "../ui/controls";
import { Tree, type TreeItem } from "../ui/Tree";
import { type Catalog, reloadCatalog, type Table, type TableColumn } from "./catalog";
import { columnIcon, kindIcon } from "./icons";
import { WithCatalog } from "./WithCatalog";

/** A lake with more tables than this starts with its schemas closed. */
const MOST_TABLES_OPEN = 60;

interface Props {
  /** "files", a schema's key, or a table's. */
  selected?: string;
  onFiles?: () => void;
  onSchema?: (name: string) => void;
  onTable: (table: Table) => void;
  /** Columns are listed only if this is given. */
  onColumn?: (column: TableColumn) => void;
}

export function schemaKey(name: string): string {
  return keyOf({ schema: name, name: "" });
}

function tableItem(table: Table, { onTable, onColumn }: Props): TreeItem {
  const columnItem = (column: TableColumn): TreeItem => ({
    key: keyOf(table) + column.name,
    label: column.name,
    icon: columnIcon(column),
    note: shortType(column.type),
    onPick: () => onColumn?.(column),
  });
  const children = onColumn && table.columns.map(columnItem);
  return { key: keyOf(table), label: table.name, icon: kindIcon(table.kind), onPick: () => onTable(table), children };
}

function itemsOf(lake: Catalog, search: string, props: Props): TreeItem[] {
  const { onFiles, onSchema, selected } = props;
  const matches = (text: string): boolean => text.toLowerCase().includes(search.trim().toLowerCase());
  const schemas = lake.schemas.flatMap(({ name, tables }): TreeItem[] => {
    const shown = tables.filter((table) => matches(`${name}.${table.name}`));
    const item: TreeItem = {
      key: schemaKey(name),
      label: name,
      icon: Database,
      note: String(shown.length),
      startsOpen: search !== "" || lake.tables.size <= MOST_TABLES_OPEN || shown.some((t) => keyOf(t) === selected),
      onPick: onSchema && (() => onSchema(name)),
      children: shown.map((table) => tableItem(table, props)),
    };
    return shown.length > 0 || matches(name) ? [item] : [];
  });
  const files = onFiles && matches("Files") ? [{ key: "files", label: "Files", icon: Folder, onPick: onFiles }] : [];
  return [...files, ...schemas];
}

export function CatalogTree(props: Props): JSX.Element {
  const [search, setSearch] = useState("");
  return (
    <aside class="sidebar" aria-label="Catalog">
      <div class="sidebar-head">
        <SearchBox label="Find a table" value={search} onChange={setSearch} />
        <Button icon={RefreshCw} label="Reload the catalog" look="quiet" onClick={reloadCatalog} />
      </div>
      <WithCatalog>
        {(lake) => {
          const items = itemsOf(lake, search, props);
          if (items.length === 0) {
            return <p class="sidebar-note">{search ? "No table has that name." : "There are no schemas."}</p>;
          }
          return <Tree key={search === ""} label="Schemas and tables" items={items} selected={props.selected} />;
        }}
      </WithCatalog>
    </aside>
  );
}
