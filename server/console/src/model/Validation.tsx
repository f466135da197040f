import { CircleCheck } from "lucide-preact";
import type { JSX } from "preact";
import { useEffect } from "preact/hooks";
import { select } from "../api/query";
import { quoteName } from "../sql/quote";
import { Dialog } from "../ui/Dialog";
import { capitalized, formatNumber } from "../ui/format";
import { useLoad } from "../ui/hooks";
import { List, type ListColumn } from "../ui/layout";
import { Empty, Loaded } from "../ui/states";
import type { Violation } from "./model";

interface Props {
  schema: string;
  onFound: (violations: Violation[]) => void;
  onClose: () => void;
}

const COLUMNS: ListColumn<Violation>[] = [
  { title: "Table", cell: (row) => row.table_name },
  { title: "Constraint", cell: (row) => row.constraint_name },
  { title: "Kind", look: "muted", cell: (row) => capitalized(row.kind) },
  { title: "Columns", look: "code", cell: (row) => row.columns },
  { title: "Rows", look: "numeric", cell: (row) => <span class="failed">{formatNumber(Number(row.violations))}</span> },
];

/** Closing it cancels a check that is still running. */
export function Validation({ schema, onFound, onClose }: Props): JSX.Element {
  const load = useLoad((signal) => select<Violation>(`VALIDATE SCHEMA ${quoteName(schema)}`, signal), schema);
  useEffect(() => void (load.value && onFound(load.value)), [load.value]);
  return (
    <Dialog title={`Keys and relationships in ${schema}`} onClose={onClose}>
      <Loaded load={load}>
        {(violations) =>
          violations.length === 0 ? (
            <Empty icon={CircleCheck} title="Every key and relationship holds" />
          ) : (
            <>
              <p>The data breaks these. Joins along them may lose rows, or count them twice.</p>
              <div class="framed">
                <List label="Broken constraints" columns={COLUMNS} rows={violations} />
              </div>
            </>
          )
        }
      </Loaded>
    </Dialog>
  );
}
