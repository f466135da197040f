import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { Failure, problem } from "../api/problem";
import { query } from "../api/query";
import { Grid } from "../grid/Grid";
import { catalog, reloadCatalog } from "../lake/catalog";
import { NameFields, useNewName } from "../lake/NameFields";
import { go } from "../shell/route";
import { keyOf, type Named, quoteQualified, quoteText } from "../sql/quote";
import { SqlText } from "../sql/SqlText";
import { Select } from "../ui/controls";
import { Dialog } from "../ui/Dialog";
import { counted } from "../ui/format";
import { useLoad } from "../ui/hooks";
import { Loaded } from "../ui/states";
import { announce } from "../ui/Toasts";
import { pathOf } from "./listing";

interface Props {
  /** The folders below `Files/`, and then the name of the file or folder. */
  names: string[];
  isFolder: boolean;
  mayLoad: boolean;
  onClose: () => void;
}

const PREVIEW_ROWS = 100;
const DETECT = "";

/** Options of `read_files`. All but the first are for CSV. */
const OPTIONS: { name: string; label: string; choices: [string, string][] }[] = [
  {
    name: "format",
    label: "Format",
    choices: [
      [DETECT, "Detect"],
      ["csv", "CSV"],
      ["json", "JSON"],
      ["parquet", "Parquet"],
      ["text", "Lines of text"],
    ],
  },
  {
    name: "sep",
    label: "Separator",
    choices: [
      [DETECT, "Detect"],
      [",", "Comma"],
      [";", "Semicolon"],
      ["0x09", "Tab"],
      ["|", "Bar"],
    ],
  },
  {
    name: "header",
    label: "First row",
    choices: [
      [DETECT, "Column names"],
      ["false", "Data"],
    ],
  },
  {
    name: "decimalSeparator",
    label: "Decimal mark",
    choices: [
      [DETECT, "Detect"],
      [".", "Point"],
      [",", "Comma"],
    ],
  },
  {
    name: "dateFormat",
    label: "Dates",
    choices: [
      [DETECT, "Detect"],
      ["dd/MM/yyyy", "Day first"],
      ["MM/dd/yyyy", "Month first"],
    ],
  },
];

function tableNameFor(fileName: string): string {
  const stem = fileName.replace(/(\.\w+)?(\.gz|\.zst)?$/i, "").toLowerCase();
  return stem.replace(/[^\p{L}\p{N}]+/gu, "_").replace(/^_|_$/g, "");
}

function copyStatement(target: Named, path: string, options: [string, string][], overwrite: boolean): string {
  const list = options.map(([name, value]) => `${quoteText(name)} = ${quoteText(value)}`).join(", ");
  return [
    `COPY INTO ${quoteQualified(target)} FROM ${quoteText(path)}`,
    ...(list ? [`FORMAT_OPTIONS (${list})`] : []),
    ...(overwrite ? ["COPY_OPTIONS ('overwrite' = 'true')"] : []),
  ].join("\n");
}

export function LoadDialog({ names, isFolder, mayLoad, onClose }: Props): JSX.Element {
  const fileName = names.at(-1) ?? "";
  const path = pathOf(names) + (isFolder ? "/" : "");
  const [chosen, setChosen] = useState<Record<string, string>>({});
  const [typed, setTyped] = useNewName(tableNameFor(fileName));
  const [replaces, setReplaces] = useState(false);

  const mayBeCsv = chosen.format
    ? chosen.format === "csv"
    : !/\.(parquet|json|jsonl|ndjson)(\.gz|\.zst)?$/i.test(fileName);
  const offered = mayBeCsv ? OPTIONS : OPTIONS.slice(0, 1);
  const options = offered.flatMap(({ name }): [string, string][] => (chosen[name] ? [[name, chosen[name]]] : []));
  const source = [quoteText(path), ...options.map(([name, value]) => `${name} => ${quoteText(value)}`)].join(", ");
  const previewSql = `SELECT * FROM read_files(${source}) LIMIT ${PREVIEW_ROWS + 1}`;
  const preview = useLoad((signal) => query({ sql: previewSql, max_rows: PREVIEW_ROWS }, signal), previewSql);

  const target = { ...typed, name: typed.name.trim() };
  const exists = catalog.value?.tables.has(keyOf(target)) ?? false;
  const overwrite = exists && replaces;
  const sql = copyStatement(target, path, options, overwrite);
  const run = async (): Promise<void> => {
    const rows = Number((await query({ sql })).tag?.split(" ").at(-1));
    if (rows === 0 && exists && !overwrite) {
      throw new Failure(
        problem("there were no new rows", "A table takes each file once. To load it anew, replace the table's rows."),
      );
    }
    await reloadCatalog();
    announce(`Loaded ${counted(rows, "row")} into ${target.schema}.${target.name}.`);
    go("explorer", "tables", target.schema, target.name);
  };
  const text = exists ? (overwrite ? "Replace the rows" : "Add the rows") : "Create the table";
  const submit = { text, isDestructive: overwrite, isDisabled: !preview.value || !target.name || !target.schema, run };

  return (
    <Dialog
      isWide
      title={mayLoad ? `Load ${fileName} to a table` : fileName}
      submit={mayLoad ? submit : undefined}
      onClose={onClose}
    >
      <div class="field-row options">
        {offered.map(({ name, label, choices }) => (
          <Select
            key={name}
            label={label}
            options={choices}
            value={chosen[name] ?? DETECT}
            onChange={(value) => setChosen({ ...chosen, [name]: value })}
          />
        ))}
      </div>
      <div class="framed preview">
        <Loaded load={preview}>{(result) => <Grid key={previewSql} result={result} label="Preview" />}</Loaded>
      </div>
      {mayLoad && (
        <>
          <div class="field-row options">
            <NameFields noun="Table" takesFocus value={typed} onChange={setTyped} />
            {exists && (
              <Select
                label="The table exists"
                options={[
                  [false, "Add to its rows"],
                  [true, "Replace its rows"],
                ]}
                value={replaces}
                onChange={setReplaces}
              />
            )}
          </div>
          <SqlText sql={sql} />
        </>
      )}
    </Dialog>
  );
}
