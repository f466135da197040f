import { ChartColumn, Play } from "lucide-preact";
import type { ComponentChildren, JSX } from "preact";
import { useMemo, useState } from "preact/hooks";
import { ChartBuilder } from "../chart/ChartBuilder";
import { describeSpec, specFor } from "../chart/spec";
import { CodeEditor, isRunKey, newEditorState } from "../editor/CodeEditor";
import { Button, TextField } from "../ui/controls";
import { Dialog } from "../ui/Dialog";
import { capitalized, MODIFIER_KEY } from "../ui/format";
import { useLoad } from "../ui/hooks";
import { Empty, Loaded } from "../ui/states";
import type { Tile } from "./definition";
import { chartData } from "./store";

interface Props {
  heading: string;
  tile: Partial<Tile>;
  /** More fields, beside the title. */
  children?: ComponentChildren;
  onSave: (tile: Tile) => Promise<void>;
  onClose: () => void;
}

/** Edits a chart. The preview runs as the report will, in a new session, so only what works there can be saved. */
export function TileDialog({ heading, tile, children, onSave, onClose }: Props): JSX.Element {
  const [editor, setEditor] = useState(() => newEditorState(tile.sql ?? ""));
  const [previewed, setPreviewed] = useState(editor.doc.toString().trim());
  const [title, setTitle] = useState(tile.title ?? "");
  const [chosen, setChosen] = useState(tile.chart ?? null);
  const data = useLoad(async (signal) => (previewed ? chartData(previewed, signal) : null), previewed);
  const chart = useMemo(() => data.value && specFor(data.value, chosen), [data.value, chosen]);
  const sql = editor.doc.toString().trim();
  // It comes with the preview, so as the field's value it could land in front of what is being typed.
  const suggested = chart ? capitalized(describeSpec(chart).replaceAll("_", " ")) : "";

  const preview = (): void => (sql === previewed ? data.reload() : setPreviewed(sql));
  const onKeyDown = (event: KeyboardEvent): void => {
    if (isRunKey(event)) {
      event.preventDefault();
      preview();
    }
  };
  const save = async (): Promise<void> => {
    if (chart) {
      await onSave({ title: title || suggested, sql, chart, wide: tile.wide ?? chart.type === "number" });
    }
  };
  return (
    <Dialog
      isWide
      title={heading}
      submit={{ text: "Save", isDisabled: !chart || sql !== previewed, run: save }}
      onClose={onClose}
    >
      <div class="field-row">
        <TextField label="Chart title" takesFocus value={title} fallback={suggested} onChange={setTitle} />
        {children}
      </div>
      <div class="framed tile-sql" onKeyDownCapture={onKeyDown}>
        <CodeEditor initial={editor} onChange={setEditor} />
        <Button
          icon={Play}
          look={sql === previewed ? undefined : "primary"}
          hint={`${MODIFIER_KEY}+Enter`}
          isDisabled={!sql}
          onClick={preview}
        >
          Preview
        </Button>
      </div>
      <div class="framed preview">
        {previewed ? (
          <Loaded load={data}>
            {(result) => chart && <ChartBuilder result={result} spec={chart} onChange={setChosen} />}
          </Loaded>
        ) : (
          <Empty icon={ChartColumn} title="Write a query, then preview its chart" />
        )}
      </div>
    </Dialog>
  );
}
