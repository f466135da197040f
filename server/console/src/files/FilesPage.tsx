import { Eye, File, Folder, FolderOpen, FolderPlus, Import, RefreshCw, Upload } from "lucide-preact";
import type { JSX } from "preact";
import { useRef, useState } from "preact/hooks";
import { login } from "../api/client";
import { select } from "../api/query";
import { go, hrefOf } from "../shell/route";
import { Button, SearchBox, TextField } from "../ui/controls";
import { Dialog } from "../ui/Dialog";
import { counted, formatBytes, formatNumber } from "../ui/format";
import { useAction, useLoad } from "../ui/hooks";
import { Age, IconText, List, type ListColumn, PageHeader } from "../ui/layout";
import { Empty, ErrorBox, Loaded } from "../ui/states";
import { LoadDialog } from "./LoadDialog";
import { type Entry, type Listing, listFolder, MOST_LISTED_FILES, pathOf } from "./listing";
import { UploadList } from "./UploadList";
import { finishedUploads, startUpload, uploadDropped } from "./uploads";

const MOST_SHOWN = 300;
const INSUFFICIENT_PRIVILEGE = "42501";

function folderHref(folders: string[]): string {
  return hrefOf("explorer", "files", ...folders);
}

function NewFolder({ parent, onClose }: { parent: string[]; onClose: () => void }): JSX.Element {
  const [name, setName] = useState("");
  const run = async (): Promise<void> => go("explorer", "files", ...parent, ...name.trim().split("/"));
  return (
    <Dialog
      title="New folder"
      submit={{ text: "Open the folder", isDisabled: name.trim() === "", run }}
      onClose={onClose}
    >
      <TextField label="Folder name" takesFocus value={name} onChange={setName} />
      <p class="muted">A folder exists once it holds a file.</p>
    </Dialog>
  );
}

/** For a user who may not list this folder, but may list others. */
function GrantedFolders(): JSX.Element | null {
  const sql =
    "SELECT DISTINCT location FROM lakewire.location_privileges WHERE privilege_type = 'READ FILES' ORDER BY 1";
  const granted = useLoad((signal) => select<{ location: string }>(sql, signal), sql).value ?? [];
  const folders = granted.flatMap(({ location }) => /(?:^|\/)Files\/(.+)/.exec(location)?.[1] ?? []);
  if (folders.length === 0) {
    return null;
  }
  return (
    <nav class="granted" aria-label="Folders that you may read">
      <h2>Folders that you may read</h2>
      {folders.map((folder) => (
        <IconText key={folder} icon={Folder}>
          <a href={folderHref(folder.split("/"))}>{folder}</a>
        </IconText>
      ))}
    </nav>
  );
}

interface EntriesProps {
  folders: string[];
  listing: Listing;
  search: string;
  mayWrite: boolean;
  onOpen: (entry: Entry) => void;
}

function Entries({ folders, listing, search, mayWrite, onOpen }: EntriesProps): JSX.Element {
  const found = listing.entries.filter(({ name }) => name.toLowerCase().includes(search.toLowerCase()));
  if (found.length === 0) {
    return (
      <Empty icon={FolderOpen} title={search ? "No file has that name" : "This folder is empty"}>
        {mayWrite && !search && <p>Drop CSV, JSON or Parquet files here, or choose Upload.</p>}
      </Empty>
    );
  }
  const columns: ListColumn<Entry>[] = [
    {
      title: "Name",
      cell: ({ name, isFolder, fileCount }) => (
        <IconText icon={isFolder ? Folder : File}>
          {isFolder ? <a href={folderHref([...folders, name])}>{name}</a> : name}
          {isFolder && <span class="muted">{counted(fileCount, "file")}</span>}
        </IconText>
      ),
    },
    { title: "Size", look: "numeric", cell: ({ bytes }) => formatBytes(bytes) },
    { title: "Changed", look: "muted", cell: ({ modified }) => <Age of={modified} /> },
    {
      title: "Actions",
      look: "actions",
      cell: (entry) => (
        <Button icon={mayWrite ? Import : Eye} look="quiet" onClick={() => onOpen(entry)}>
          {mayWrite ? "Load to table" : "Preview"}
        </Button>
      ),
    },
  ];
  const notes = [
    found.length > MOST_SHOWN && `Showing ${MOST_SHOWN} of ${formatNumber(found.length)}. Search to find the others.`,
    listing.isTruncated && `Only the first ${formatNumber(MOST_LISTED_FILES)} files below this folder were listed.`,
    mayWrite && "Drop files or folders here to upload them.",
  ];
  return (
    <>
      <div class="scroller">
        <List label="Files" columns={columns} rows={found.slice(0, MOST_SHOWN)} />
      </div>
      {notes.some(Boolean) && <p class="footnote">{notes.filter(Boolean).join(" ")}</p>}
    </>
  );
}

export function FilesPage({ folders }: { folders: string[] }): JSX.Element {
  const picker = useRef<HTMLInputElement>(null);
  const listing = useLoad((signal) => listFolder(folders, signal), pathOf(folders), finishedUploads.value);
  const [search, setSearch] = useState("");
  const [opened, setOpened] = useState<Entry | "new folder" | null>(null);
  const [isDragging, setIsDragging] = useState(false);
  const dropping = useAction();
  const mayWrite = !login.value?.read_only;
  const crumbs = folders.map((_, depth) => ({
    text: folders[depth - 1] ?? "Files",
    href: folderHref(folders.slice(0, depth)),
  }));

  const onPicked = ({ currentTarget: input }: { currentTarget: HTMLInputElement }): void => {
    for (const file of input.files ?? []) {
      startUpload([...folders, file.name], file);
    }
    input.value = "";
  };
  const onDrop = ({ dataTransfer }: DragEvent): void => {
    setIsDragging(false);
    if (dataTransfer && mayWrite) {
      void dropping.run(() => uploadDropped(folders, dataTransfer));
    }
  };
  return (
    <section
      class="pane files"
      aria-label="Folder"
      onDragOver={({ dataTransfer }) => setIsDragging(mayWrite && (dataTransfer?.types.includes("Files") ?? false))}
      onDragLeave={({ currentTarget, relatedTarget }) =>
        setIsDragging(isDragging && currentTarget.contains(relatedTarget as Node | null))
      }
      onDrop={onDrop}
    >
      <PageHeader icon={Folder} title={folders.at(-1) ?? "Files"} crumbs={crumbs}>
        <SearchBox label="Find a file" value={search} onChange={setSearch} />
        <Button icon={RefreshCw} label="Reload the folder" isBusy={listing.isLoading} onClick={listing.reload} />
        {mayWrite && (
          <>
            <Button icon={FolderPlus} onClick={() => setOpened("new folder")}>
              New folder
            </Button>
            <Button icon={Upload} look="primary" onClick={() => picker.current?.click()}>
              Upload
            </Button>
            <input ref={picker} type="file" multiple hidden onChange={onPicked} />
          </>
        )}
      </PageHeader>
      {dropping.error && <ErrorBox problem={dropping.error} />}
      <div class="pane">
        <Loaded load={listing}>
          {(value) => (
            <Entries folders={folders} listing={value} search={search} mayWrite={mayWrite} onOpen={setOpened} />
          )}
        </Loaded>
        {listing.error?.code === INSUFFICIENT_PRIVILEGE && <GrantedFolders />}
      </div>
      <UploadList />
      {isDragging && (
        <div class="drop-target">
          <Empty icon={Upload} title={`Drop to upload to ${pathOf(folders)}/`} />
        </div>
      )}
      {opened === "new folder" ? (
        <NewFolder parent={folders} onClose={() => setOpened(null)} />
      ) : (
        opened && (
          <LoadDialog
            names={[...folders, opened.name]}
            isFolder={opened.isFolder}
            mayLoad={mayWrite}
            onClose={() => setOpened(null)}
          />
        )
      )}
    </section>
  );
}
