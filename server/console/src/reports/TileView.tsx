import { Download, SquareTerminal, Table2 } from "lucide-preact";
import type { ComponentChildren, JSX } from "preact";
import { useState } from "preact/hooks";
import { ChartView } from "../chart/ChartView";
import { openInEditor } from "../editor/sheets";
import { downloadCsv } from "../grid/export";
import { Grid } from "../grid/Grid";
import { Button } from "../ui/controls";
import { Loaded } from "../ui/states";
import type { Tile } from "./definition";
import type { Answer } from "./live";

interface Props {
  tile: Tile;
  answer: Answer | undefined;
  onRetry: () => void;
  /** Takes the place of the viewer's buttons while the report is edited. */
  editing?: ComponentChildren;
}

export function TileView({ tile, answer, onRetry, editing }: Props): JSX.Element {
  const [showsRows, setShowsRows] = useState(false);
  const { result = null, error = null } = answer ?? {};
  const isShort = tile.chart.type === "number" && !showsRows && !error;
  return (
    <article class={`tile ${tile.wide ? "wide" : ""} ${isShort ? "short" : ""}`} aria-label={tile.title}>
      <header>
        <h2 class="clip" title={tile.title}>
          {tile.title}
        </h2>
        {editing ? (
          <div class="tile-actions">{editing}</div>
        ) : (
          <div class="tile-actions on-hover">
            <Button
              icon={Table2}
              label="Show the rows"
              look="quiet"
              isPressed={showsRows}
              onClick={() => setShowsRows(!showsRows)}
            />
            <Button
              icon={Download}
              label="Download CSV"
              look="quiet"
              isDisabled={!result}
              onClick={() => result && downloadCsv(result, tile.title)}
            />
            <Button
              icon={SquareTerminal}
              label="Open in the SQL editor"
              look="quiet"
              onClick={() => openInEditor(tile.sql, tile.title)}
            />
          </div>
        )}
      </header>
      <Loaded load={{ value: result, error, reload: onRetry }}>
        {(shown) =>
          showsRows ? (
            <Grid key={JSON.stringify(shown.columns)} result={shown} label={tile.title} />
          ) : (
            <ChartView result={shown} spec={tile.chart} />
          )
        }
      </Loaded>
    </article>
  );
}
