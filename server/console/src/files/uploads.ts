import { type Signal, signal } from "@preact/signals";
import { Failure, type Problem, problemOf } from "../api/problem";
import { upload } from "../api/upload";
import { pathOf } from "./listing";

export type Progress =
  | { state: "waiting" | "done" | "exists" }
  | { state: "sending"; sentBytes: number }
  | { state: "failed"; error: Problem };

export interface Upload {
  /** The folders below `Files/`, and then the file's name. */
  names: string[];
  file: File;
  progress: Signal<Progress>;
  controller: AbortController;
}

const CONFLICT = 409;

/** Uploads go on while the user looks at other pages. */
export const uploads = signal<Upload[]>([]);
export const finishedUploads = signal<number>(0);

let queue: Promise<void> = Promise.resolve();

async function send({ names, file, progress, controller }: Upload, overwrite: boolean): Promise<void> {
  const onProgress = (sentBytes: number): void => {
    progress.value = { state: "sending", sentBytes };
  };
  try {
    onProgress(0);
    await upload(pathOf(names), file, { overwrite, signal: controller.signal, onProgress });
    progress.value = { state: "done" };
    finishedUploads.value++;
  } catch (error) {
    const exists = error instanceof Failure && error.status === CONFLICT && !overwrite;
    progress.value = exists ? { state: "exists" } : { state: "failed", error: problemOf(error) };
  }
}

/** One at a time, which leaves the browser's other connections to queries. */
export function enqueue(entry: Upload, overwrite: boolean): void {
  entry.progress.value = { state: "waiting" };
  queue = queue.then(() => send(entry, overwrite));
}

export function startUpload(names: string[], file: File): void {
  const entry = { names, file, progress: signal<Progress>({ state: "waiting" }), controller: new AbortController() };
  uploads.value = [...uploads.value, entry];
  enqueue(entry, false);
}

export function isUnderWay({ progress }: Upload): boolean {
  return progress.value.state === "waiting" || progress.value.state === "sending";
}

/** Cancels the upload, if it has not finished. */
export function dismiss(entry: Upload): void {
  entry.controller.abort();
  uploads.value = uploads.value.filter((other) => other !== entry);
}

async function uploadFolder(parent: string[], folder: FileSystemDirectoryEntry): Promise<void> {
  const names = [...parent, folder.name];
  const reader = folder.createReader();
  const next = (): Promise<FileSystemEntry[]> => new Promise((resolve, reject) => reader.readEntries(resolve, reject));
  for (let entries = await next(); entries.length > 0; entries = await next()) {
    for (const entry of entries.filter(({ name }) => !name.startsWith("."))) {
      if (entry.isDirectory) {
        await uploadFolder(names, entry as FileSystemDirectoryEntry);
      } else {
        const file = await new Promise<File>((resolve, reject) => (entry as FileSystemFileEntry).file(resolve, reject));
        startUpload([...names, entry.name], file);
      }
    }
  }
}

/** Uploads dropped files, and dropped folders with all but their hidden files. */
export async function uploadDropped(folders: string[], { items }: DataTransfer): Promise<void> {
  // The items can be read only until the first await.
  const dropped = [...items].map((item) => ({ entry: item.webkitGetAsEntry(), file: item.getAsFile() }));
  for (const { entry, file } of dropped) {
    if (entry?.isDirectory) {
      await uploadFolder(folders, entry as FileSystemDirectoryEntry);
    } else if (file) {
      startUpload([...folders, file.name], file);
    }
  }
}

addEventListener("beforeunload", (event) => {
  if (uploads.value.some(isUnderWay)) {
    event.preventDefault();
  }
});
