import { computed, effect, type ReadonlySignal, signal } from "@preact/signals";
import { login } from "../api/client";
import { go } from "../shell/route";
import { recall, remember } from "../ui/storage";
import { Sheet } from "./Sheet";

interface Draft {
  title: string;
  text: string;
}

const user: ReadonlySignal<string | undefined> = computed(() => login.value?.user);
let owner: string | undefined;

export const sheets = signal<Sheet[]>([]);
export const currentSheet = signal<Sheet | undefined>(undefined);

function freeTitle(): string {
  let number = 1;
  while (sheets.peek().some(({ title }) => title === `Query ${number}`)) {
    number++;
  }
  return `Query ${number}`;
}

export function addSheet(text = "", title = freeTitle()): void {
  const sheet = new Sheet(title, text);
  sheets.value = [...sheets.peek(), sheet];
  currentSheet.value = sheet;
}

export function closeSheet(sheet: Sheet): void {
  const index = sheets.value.indexOf(sheet);
  sheets.value = sheets.value.toSpliced(index, 1);
  if (sheets.value.length === 0) {
    addSheet();
  } else if (currentSheet.value === sheet) {
    currentSheet.value = sheets.value[index] ?? sheets.value.at(-1);
  }
  void sheet.close();
}

/** Shows SQL in a tab of its own. It is for the user to run, since someone else may have written it. */
export function openInEditor(sql: string, title: string): void {
  sheets.value = sheets.value.filter((sheet) => sheet.editor.value.doc.length > 0 || sheet.run.value !== null);
  addSheet(sql, title);
  go("sql");
}

function restoreDrafts(name: string): void {
  owner = name;
  sheets.value = [];
  for (const { text, title } of recall<Draft[]>(`drafts.${name}`) ?? [{ text: "", title: freeTitle() }]) {
    addSheet(text, title);
  }
}

/** Gives each user their own tabs, and keeps the text of these through a reload. */
export function keepDrafts(): void {
  effect(() => {
    if (user.value !== undefined && user.value !== owner) {
      restoreDrafts(user.value);
    }
  });
  addEventListener("beforeunload", (event) => {
    if (login.value !== null && sheets.value.some((sheet) => sheet.isRunning.value || sheet.status.value !== "idle")) {
      event.preventDefault();
    }
  });
  const save = (): void => {
    if (login.value !== null) {
      const drafts = sheets.value.map(({ title, editor }): Draft => ({ title, text: editor.value.doc.toString() }));
      remember(`drafts.${owner}`, drafts);
    }
  };
  addEventListener("pagehide", save);
  document.addEventListener("visibilitychange", save);
}
