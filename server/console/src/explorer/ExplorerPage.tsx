import { SearchX } from "lucide-preact";
import type { JSX } from "preact";
import { FilesPage } from "../files/FilesPage";
import { CatalogTree, schemaKey } from "../lake/CatalogTree";
import type { Catalog } from "../lake/catalog";
import { WithCatalog } from "../lake/WithCatalog";
import { go, hrefOf } from "../shell/route";
import { isSameName, keyOf } from "../sql/quote";
import { Empty } from "../ui/states";
import { LakeOverview, SchemaOverview } from "./overviews";
import { TablePage } from "./TablePage";

function pageAt(lake: Catalog, [schemaName, name, tab]: string[]): JSX.Element {
  if (schemaName === undefined) {
    return <LakeOverview lake={lake} />;
  }
  const schema = lake.schemas.find((one) => isSameName(one.name, schemaName));
  if (schema && name === undefined) {
    return <SchemaOverview schema={schema} />;
  }
  const table = lake.tables.get(keyOf({ schema: schemaName, name: name ?? "" }));
  if (table) {
    return <TablePage key={keyOf(table)} table={table} tab={tab} />;
  }
  return (
    <Empty icon={SearchX} title={`There is no such ${schema ? "table" : "schema"}`}>
      <p>It may have been dropped or renamed, or you may lack the privilege to see it.</p>
      <a href={hrefOf("explorer")}>See the whole lake</a>
    </Empty>
  );
}

/** The path is `files/FOLDER...` or `tables/SCHEMA/TABLE/TAB`. */
export function ExplorerPage({ path: [area, ...rest] }: { path: string[] }): JSX.Element {
  const [schema = "", name] = rest;
  const selected = area === "files" ? "files" : name === undefined ? schemaKey(schema) : keyOf({ schema, name });
  return (
    <>
      <CatalogTree
        selected={selected}
        onFiles={() => go("explorer", "files")}
        onSchema={(picked) => go("explorer", "tables", picked)}
        onTable={(table) => go("explorer", "tables", table.schema, table.name)}
      />
      <section class="pane">
        {area === "files" ? (
          <FilesPage key={rest.join("/")} folders={rest} />
        ) : (
          <WithCatalog>{(lake) => pageAt(lake, rest)}</WithCatalog>
        )}
      </section>
    </>
  );
}
