import {
  ArrowLeft,
  ArrowRight,
  ChartColumn,
  Check,
  LayoutDashboard,
  MoveHorizontal,
  Pencil,
  Plus,
  Trash,
} from "lucide-preact";
import type { JSX } from "preact";
import { useEffect, useMemo, useState } from "preact/hooks";
import { type Problem, problemOf } from "../api/problem";
import { go, hrefOf } from "../shell/route";
import { Badge, Button } from "../ui/controls";
import { Dialog } from "../ui/Dialog";
import { useAction } from "../ui/hooks";
import { PageHeader } from "../ui/layout";
import { Empty, ErrorBox } from "../ui/states";
import { type Tile, tilesOf } from "./definition";
import { useLive } from "./live";
import { dropReport, type Report, replaceReport } from "./store";
import { TileDialog } from "./TileDialog";
import { TileView } from "./TileView";

interface Props {
  report: Report;
  /** Asks for the report anew. */
  onStale: () => void;
}

/** A dialog keeps the report as it was when it opened, so that a change from elsewhere is noticed when it saves. */
type Opened = { kind: "drop" } | { kind: "edit" | "remove"; seen: Report; index: number };

function read(definition: string): { tiles: Tile[]; unreadable: Problem | null } {
  try {
    return { tiles: tilesOf(definition), unreadable: null };
  } catch (error) {
    return { tiles: [], unreadable: problemOf(error) };
  }
}

/** Keys that stay with a tile when it moves, so that the focus does too. */
function keysOf(tiles: Tile[]): string[] {
  const texts = tiles.map(({ title, sql }) => JSON.stringify([title, sql]));
  return texts.map((text, index) => text + texts.slice(0, index).filter((other) => other === text).length);
}

interface DialogProps {
  opened: Opened;
  report: Report;
  onSave: (seen: Report, tiles: Tile[]) => Promise<void>;
  onClose: () => void;
}

function ReportDialog({ opened, report, onSave, onClose }: DialogProps): JSX.Element {
  if (opened.kind === "drop") {
    const run = (): Promise<void> => dropReport(report).then(() => go("reports"));
    return (
      <Dialog title={`Delete ${report.name}?`} submit={{ text: "Delete", isDestructive: true, run }} onClose={onClose}>
        <p>The report goes for everyone, and cannot be brought back. The tables that it reads stay as they are.</p>
      </Dialog>
    );
  }
  const { seen, index } = opened;
  const tiles = tilesOf(seen.definition);
  const tile = tiles[index];
  const replaceBy = (...others: Tile[]): Promise<void> => onSave(seen, tiles.toSpliced(index, 1, ...others));
  if (opened.kind === "remove") {
    return (
      <Dialog
        title={`Remove ${tile?.title}?`}
        submit={{ text: "Remove", isDestructive: true, run: () => replaceBy() }}
        onClose={onClose}
      >
        <p>The chart and its query cannot be brought back.</p>
      </Dialog>
    );
  }
  return (
    <TileDialog
      heading={tile ? "Edit the chart" : "Add a chart"}
      tile={tile ?? {}}
      onSave={replaceBy}
      onClose={onClose}
    />
  );
}

export function ReportView({ report: stored, onStale }: Props): JSX.Element {
  // What was just saved is shown at once, so that the next change builds on it.
  const [report, setReport] = useState(stored);
  useEffect(() => setReport(stored), [stored]);
  const save = (seen: Report, changed: Tile[]): Promise<void> =>
    replaceReport(seen, changed).then(setReport).finally(onStale);

  const { tiles, unreadable } = useMemo(() => read(report.definition), [report.definition]);
  const { answers, outage, runAgain } = useLive(
    tiles.map(({ sql }) => sql),
    onStale,
  );
  const [isEditing, setIsEditing] = useState(false);
  const [opened, setOpened] = useState<Opened | null>(null);
  const arranging = useAction();
  const keys = keysOf(tiles);
  const error = unreadable ?? arranging.error ?? outage;

  const place = (tile: Tile, from: number, to: number): Promise<void> =>
    arranging.run(() => save(report, tiles.toSpliced(from, 1).toSpliced(to, 0, tile)));
  const editButtons = (tile: Tile, index: number): JSX.Element => (
    <>
      <Button
        icon={ArrowLeft}
        label="Move earlier"
        look="quiet"
        isDisabled={index === 0}
        onClick={() => place(tile, index, index - 1)}
      />
      <Button
        icon={ArrowRight}
        label="Move later"
        look="quiet"
        isDisabled={index === tiles.length - 1}
        onClick={() => place(tile, index, index + 1)}
      />
      <Button
        icon={MoveHorizontal}
        label="Full width"
        look="quiet"
        isPressed={tile.wide}
        onClick={() => place({ ...tile, wide: !tile.wide }, index, index)}
      />
      <Button
        icon={Pencil}
        label="Edit the chart"
        look="quiet"
        onClick={() => setOpened({ kind: "edit", seen: report, index })}
      />
      <Button
        icon={Trash}
        label="Remove the chart"
        look="quiet"
        onClick={() => setOpened({ kind: "remove", seen: report, index })}
      />
    </>
  );
  const badge = !unreadable && (
    <span title="Charts are drawn again when their tables change">
      {outage ? <Badge tone="warning">Not updating</Badge> : <Badge tone="good">Live</Badge>}
    </span>
  );

  return (
    <section class="pane">
      <PageHeader
        icon={LayoutDashboard}
        title={report.name}
        crumbs={[{ text: "Reports", href: hrefOf("reports") }]}
        badge={badge}
      >
        {report.mayChange && (isEditing || tiles.length === 0) && (
          <Button icon={Trash} onClick={() => setOpened({ kind: "drop" })}>
            Delete report
          </Button>
        )}
        {report.mayChange && !unreadable && (
          <Button
            icon={Plus}
            look={tiles.length === 0 ? "primary" : undefined}
            onClick={() => setOpened({ kind: "edit", seen: report, index: tiles.length })}
          >
            Add chart
          </Button>
        )}
        {report.mayChange && tiles.length > 0 && (
          <Button
            icon={isEditing ? Check : Pencil}
            look={isEditing ? "primary" : undefined}
            onClick={() => setIsEditing(!isEditing)}
          >
            {isEditing ? "Done" : "Edit"}
          </Button>
        )}
      </PageHeader>
      {error && <ErrorBox problem={error} />}
      {tiles.length > 0 ? (
        <div class="scroller sunken">
          <div class="tiles">
            {tiles.map((tile, index) => (
              <TileView
                key={keys[index]}
                tile={tile}
                answer={answers.get(tile.sql)}
                onRetry={() => runAgain(tile.sql)}
                editing={isEditing && editButtons(tile, index)}
              />
            ))}
          </div>
        </div>
      ) : (
        !unreadable && (
          <Empty icon={ChartColumn} title="This report has no charts yet">
            <p>Add one here, or from a result on the SQL or Model page.</p>
          </Empty>
        )
      )}
      {opened && <ReportDialog opened={opened} report={report} onSave={save} onClose={() => setOpened(null)} />}
    </section>
  );
}
