import { closeCompletion } from "@codemirror/autocomplete";
import type { EditorView } from "@codemirror/view";
import { signal } from "@preact/signals";
import { Check, Play, Plus, Square, Undo2 } from "lucide-preact";
import type { JSX, RefObject } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { CatalogTree } from "../lake/CatalogTree";
import { type Span, statementAt } from "../sql/language";
import { Badge, Button, Select } from "../ui/controls";
import { Dialog } from "../ui/Dialog";
import { formatNumber, MODIFIER_KEY } from "../ui/format";
import { useTitle } from "../ui/layout";
import { Split } from "../ui/Split";
import { Tabs } from "../ui/Tabs";
import { CodeEditor, isRunKey } from "./CodeEditor";
import { typedName } from "./completion";
import { markError } from "./errorMark";
import { errorIndex, Results } from "./Results";
import type { Sheet } from "./Sheet";
import { addSheet, closeSheet, currentSheet, sheets } from "./sheets";

/** The grid's height at the largest limit is close to the most that browsers lay out. */
const ROW_LIMITS = [1000, 10_000, 100_000, 500_000];
const rowLimit = signal<number>(100_000);

/** Runs the selection, or else the whole text or the statement at the cursor. */
function run(sheet: Sheet, scope: "all" | "statement"): void {
  const { doc, selection } = sheet.editor.value;
  const script = doc.toString();
  const unselected = scope === "all" ? { from: 0, to: script.length } : statementAt(script, selection.main.head);
  const span: Span | undefined = selection.main.empty ? unselected : selection.main;
  if (span && script.slice(span.from, span.to).trim() !== "") {
    void sheet.execute(script, span, rowLimit.value);
  }
}

function Transaction({ sheet }: { sheet: Sheet }): JSX.Element | null {
  const status = sheet.status.value;
  if (status === "idle") {
    return null;
  }
  const end = (sql: string): Promise<void> => sheet.execute(sql, { from: 0, to: sql.length }, 1);
  return (
    <div class="actions">
      <span role="status">
        {status === "failed" ? (
          <Badge tone="bad">Transaction failed</Badge>
        ) : (
          <Badge tone="warning">In a transaction</Badge>
        )}
      </span>
      {status === "transaction" && (
        <Button icon={Check} isDisabled={sheet.isRunning.value} onClick={() => end("COMMIT")}>
          Commit
        </Button>
      )}
      <Button icon={Undo2} isDisabled={sheet.isRunning.value} onClick={() => end("ROLLBACK")}>
        Roll back
      </Button>
    </div>
  );
}

function Toolbar({ sheet }: { sheet: Sheet }): JSX.Element {
  const { doc, selection } = sheet.editor.value;
  const isRunning = sheet.isRunning.value;
  return (
    <div class="toolbar">
      <Button
        icon={Play}
        look="primary"
        hint={`${MODIFIER_KEY}+Enter`}
        isBusy={isRunning}
        isDisabled={doc.length === 0}
        onClick={() => run(sheet, "all")}
      >
        {selection.main.empty ? "Run" : "Run selection"}
      </Button>
      <Button icon={Square} hint="Esc" isDisabled={!isRunning} onClick={() => sheet.cancel()}>
        Cancel
      </Button>
      <Transaction sheet={sheet} />
      <span class="spacer" />
      <Select
        isInline
        label="Row limit"
        options={ROW_LIMITS.map((limit) => [limit, formatNumber(limit)])}
        value={rowLimit.value}
        onChange={(limit) => {
          rowLimit.value = limit;
        }}
      />
    </div>
  );
}

function SheetView({ sheet, view }: { sheet: Sheet; view: RefObject<EditorView | null> }): JSX.Element {
  const last = sheet.run.value;
  const failedAt = last && errorIndex(last);
  const isAsItWas = (): boolean => view.current?.state.doc.toString() === last?.script;
  useEffect(() => {
    if (document.activeElement?.role !== "tab") {
      view.current?.focus();
    }
  }, []);
  useEffect(() => void (view.current && markError(view.current, isAsItWas() ? failedAt : null)), [last?.error]);

  const goToError = (): void => {
    if (failedAt !== null && isAsItWas()) {
      view.current?.dispatch({ selection: { anchor: failedAt }, scrollIntoView: true });
    }
    view.current?.focus();
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    if ((event.target as Element).closest("dialog")) {
      return;
    }
    if (isRunKey(event)) {
      event.preventDefault();
      event.stopPropagation();
      if (view.current) {
        closeCompletion(view.current);
      }
      run(sheet, event.shiftKey ? "statement" : "all");
    } else if (event.key === "Escape" && !document.querySelector(".cm-tooltip-autocomplete, .cm-search")) {
      void sheet.cancel();
    }
  };
  const editor = (
    <CodeEditor
      initial={sheet.editor.peek()}
      viewRef={view}
      onChange={(state) => {
        sheet.editor.value = state;
      }}
    />
  );
  return (
    <div class="pane" role="tabpanel" aria-label={sheet.title} onKeyDownCapture={onKeyDown}>
      <Toolbar sheet={sheet} />
      <Split name="sql" share={34} upper={editor} lower={<Results sheet={sheet} onGoToError={goToError} />} />
    </div>
  );
}

export function EditorPage(): JSX.Element {
  const view = useRef<EditorView>(null);
  const [closing, setClosing] = useState<Sheet | null>(null);
  const sheet = currentSheet.value;
  useTitle("SQL");
  const insert = (text: string): void => {
    view.current?.dispatch(view.current.state.replaceSelection(text));
    view.current?.focus();
  };
  const close = (closed: Sheet | undefined): void => {
    if (closed) {
      (closed.isRunning.value || closed.status.value !== "idle" ? setClosing : closeSheet)(closed);
    }
  };
  return (
    <>
      <CatalogTree
        onTable={({ schema, name }) => insert(typedName(schema, name))}
        onColumn={({ name }) => insert(typedName(name))}
      />
      <section class="pane">
        <h1 class="unseen">SQL</h1>
        <div class="sheet-bar">
          <Tabs
            label="Queries"
            tabs={sheets.value.map((value) => ({ value, text: value.title }))}
            value={sheet}
            onChange={(picked) => {
              currentSheet.value = picked;
            }}
            onClose={close}
          />
          <Button icon={Plus} label="New query" look="quiet" onClick={() => addSheet()} />
        </div>
        {sheet && <SheetView key={sheet.id} sheet={sheet} view={view} />}
      </section>
      {closing && (
        <Dialog
          title={`Close ${closing.title}?`}
          submit={{ text: "Close the tab", isDestructive: true, run: async () => closeSheet(closing) }}
          onClose={() => setClosing(null)}
        >
          <p>What is running will be cancelled, and an open transaction rolled back.</p>
        </Dialog>
      )}
    </>
  );
}
