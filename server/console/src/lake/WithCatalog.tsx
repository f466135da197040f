import type { ComponentChildren, JSX } from "preact";
import { Loaded } from "../ui/states";
import { type Catalog, catalog, catalogError, reloadCatalog } from "./catalog";

export function WithCatalog({ children }: { children: (lake: Catalog) => ComponentChildren }): JSX.Element {
  const load = { value: catalog.value, error: catalogError.value, reload: reloadCatalog };
  return <Loaded load={load}>{children}</Loaded>;
}
