import type { EditorState } from "@codemirror/state";
import { computed, type ReadonlySignal, type Signal, signal } from "@preact/signals";
import { login } from "../api/client";
import { Failure, problem, problemOf } from "../api/problem";
import { cancel, emptyOutcome, type Outcome, stream, type TransactionStatus } from "../api/query";
import type { ChartSpec } from "../chart/spec";
import { reloadCatalog } from "../lake/catalog";
import type { Span } from "../sql/language";
import { newEditorState } from "./CodeEditor";

export interface Run extends Outcome {
  /** The editor's whole text when the run began, and the part of it that was sent. */
  script: string;
  span: Span;
  startedAt: number;
  isRunning: boolean;
}

export type View = "table" | "chart" | "messages";

const CANCEL_AGAIN_MILLISECONDS = 500;

function randomId(): string {
  return crypto.getRandomValues(new Uint32Array(2)).join("-");
}

/** A tab of the SQL page: its text, its session on the server, and its last run. It outlives the page. */
export class Sheet {
  readonly id: string = randomId();
  readonly editor: Signal<EditorState>;
  readonly run = signal<Run | null>(null);
  readonly isRunning: ReadonlySignal<boolean> = computed(() => this.run.value?.isRunning ?? false);
  readonly status = signal<TransactionStatus>("idle");
  readonly view = signal<View>("table");
  /** The user's chart, and the columns that it was chosen for. */
  readonly chart = signal<{ spec: ChartSpec; columns: string } | null>(null);
  /** The login that holds the session, once there is one. */
  private token: string | undefined;
  private request: AbortController | null = null;

  constructor(
    readonly title: string,
    text: string,
  ) {
    this.editor = signal(newEditorState(text));
  }

  async execute(script: string, span: Span, maxRows: number): Promise<void> {
    if (this.isRunning.peek()) {
      return;
    }
    const run: Run = { ...emptyOutcome(), script, span, startedAt: performance.now(), isRunning: true };
    this.run.value = run;
    const outcome = await this.send(script.slice(span.from, span.to), maxRows, (progress) => {
      this.run.value = { ...run, ...progress };
    }).catch((error: unknown) => ({ ...emptyOutcome(), error: problemOf(error) }));
    this.status.value = outcome.end?.status ?? this.status.peek();
    this.run.value = { ...run, ...outcome, isRunning: false };
    if (outcome.results.some(({ tag, columns }) => tag !== null && columns.length === 0)) {
      await reloadCatalog();
    }
  }

  /** A statement that was meant for an earlier login's session must not run in a new one. */
  private async send(sql: string, maxRows: number, onProgress: (outcome: Outcome) => void): Promise<Outcome> {
    this.checkSession();
    this.request = new AbortController();
    const options = { signal: this.request.signal, mayRepeat: this.token === undefined, onProgress };
    try {
      const outcome = await stream({ sql, session: this.id, max_rows: maxRows }, options);
      this.token = login.peek()?.token;
      return outcome;
    } catch (error) {
      this.checkSession();
      throw error;
    }
  }

  private checkSession(): void {
    if (this.token !== undefined && this.token !== login.peek()?.token) {
      this.token = undefined;
      this.status.value = "idle";
      const hint = "Its open transaction, settings and temporary tables are gone. Run again to start a new one.";
      throw new Failure(problem("this tab's session has ended, so nothing was run", hint));
    }
  }

  /** Asks until the run ends, since a cancel can overtake the request that it is meant for. */
  async cancel(): Promise<void> {
    const { request } = this;
    while (this.isRunning.peek() && this.request === request) {
      await cancel(this.id).catch((error: unknown) => request?.abort(error));
      await new Promise((resolve) => setTimeout(resolve, CANCEL_AGAIN_MILLISECONDS));
    }
  }

  /** Stops what runs, and lets go of the session. */
  async close(): Promise<void> {
    await this.cancel();
    if (this.token !== undefined) {
      // If this fails, the session's idle limit ends it instead.
      await this.send("ROLLBACK; DISCARD ALL", 1, () => {}).catch(() => null);
    }
  }
}
