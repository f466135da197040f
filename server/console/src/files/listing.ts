import { query, recordsOf } from "../api/query";
import { quoteText } from "../sql/quote";
import { instantOf } from "../sql/types";
import { compareNames } from "../ui/format";

/** A file, or a folder with the totals of all the files below it. */
export interface Entry {
  name: string;
  isFolder: boolean;
  fileCount: number;
  bytes: number;
  modified: string;
}

export interface Listing {
  entries: Entry[];
  isTruncated: boolean;
}

export const MOST_LISTED_FILES = 100_000;

export function pathOf(names: string[]): string {
  return ["Files", ...names].join("/");
}

export async function listFolder(folders: string[], signal: AbortSignal): Promise<Listing> {
  const folder = `${pathOf(folders)}/`;
  const sql = `SELECT path, size, modification_time FROM list_files(${quoteText(folder)})`;
  const result = await query({ sql, max_rows: MOST_LISTED_FILES }, signal);
  const entries = new Map<string, Entry>();
  const files = recordsOf<{ path: string; size: string; modification_time: string }>(result);
  // The name of a folder that does not exist may have been taken as a pattern.
  for (const file of files.filter(({ path }) => path.startsWith(folder))) {
    const [name = "", ...below] = file.path.slice(folder.length).split("/");
    const isFolder = below.length > 0;
    const key = isFolder ? `${name}/` : name;
    const { fileCount = 0, bytes = 0, modified = "" } = entries.get(key) ?? {};
    entries.set(key, {
      name,
      isFolder,
      fileCount: fileCount + 1,
      bytes: bytes + Number(file.size),
      modified: instantOf(modified) > instantOf(file.modification_time) ? modified : file.modification_time,
    });
  }

  const inOrder = [...entries.values()].sort(
    (one, other) => Number(other.isFolder) - Number(one.isFolder) || compareNames(one.name, other.name),
  );
  return { entries: inOrder, isTruncated: result.isTruncated };
}
