import { Maximize, Minus, Plus } from "lucide-preact";
import type { ComponentChildren, JSX } from "preact";
import { useMemo, useRef, useState } from "preact/hooks";
import { Button } from "../ui/controls";
import { followDrag } from "../ui/drag";
import { clamp, px } from "../ui/format";
import { useSize } from "../ui/hooks";
import { arrange, type Box, type Link } from "./layout";

interface Props<T> {
  label: string;
  boxes: T[];
  links: Link[];
  /** The box whose links stand out. */
  selected?: string;
  children: (box: T) => ComponentChildren;
}

const ZOOM_STEP = 1.25;
/** A diagram starts no smaller than can be read, and scrolls instead. */
const LEAST_ZOOM_AT_FIRST = 0.7;

/** Boxes and the lines between them, laid out from left to right, with zoom and panning. */
export function Diagram<T extends Box>({ label, boxes, links, selected, children }: Props<T>): JSX.Element {
  const frame = useRef<HTMLDivElement>(null);
  const size = useSize(frame);
  const [chosenZoom, setZoom] = useState<number | "fit" | null>(null);
  const shape = JSON.stringify([boxes.map(({ key, width, height }) => [key, width, height]), links]);
  const { width, height, frames, lines } = useMemo(() => arrange(boxes, links), [shape]);
  const fitted = Math.min((size.width - 1) / width, (size.height - 1) / height, 1);
  const zoom = chosenZoom === "fit" ? fitted : (chosenZoom ?? Math.max(fitted, LEAST_ZOOM_AT_FIRST));
  const zoomBy = (factor: number): void => setZoom(clamp(zoom * factor, 0.1, 2));

  const pan = (event: PointerEvent & { currentTarget: HTMLElement }): void => {
    const { currentTarget: viewport } = event;
    const { scrollLeft, scrollTop } = viewport;
    if (event.pointerType === "mouse" && !(event.target as Element).closest(".diagram-box")) {
      followDrag(event, (right, down) => viewport.scrollTo(scrollLeft - right, scrollTop - down));
    }
  };
  const inReadingOrder = boxes
    .map((box) => ({ box, x: 0, y: 0, ...frames.get(box.key) }))
    .sort((one, other) => one.x - other.x || one.y - other.y);
  return (
    <div ref={frame} class="diagram">
      <section class="diagram-viewport" aria-label={label} onPointerDown={pan}>
        <div class="diagram-extent" style={{ width: px(width * zoom), height: px(height * zoom) }}>
          <div class="diagram-sheet" style={{ width: px(width), height: px(height), transform: `scale(${zoom})` }}>
            <svg width={width} height={height} aria-hidden="true">
              <marker
                id="arrow"
                viewBox="0 0 8 8"
                refX={8}
                refY={4}
                markerWidth={8}
                markerHeight={8}
                markerUnits="userSpaceOnUse"
              >
                <path d="M0,0L8,4L0,8z" />
              </marker>
              {lines.map(({ link, path, marks }, index) => (
                <g
                  key={index}
                  class={`line ${link.look ?? ""} ${[link.left.key, link.right.key].includes(selected ?? "") ? "lit" : ""}`}
                >
                  <path d={path} marker-end={link.look === "arrow" ? "url(#arrow)" : undefined} />
                  <path d={marks} />
                </g>
              ))}
            </svg>
            {inReadingOrder.map(({ box, x, y }) => (
              <div
                key={box.key}
                class="diagram-box"
                style={{ left: px(x), top: px(y), width: px(box.width), height: px(box.height) }}
              >
                {children(box)}
              </div>
            ))}
          </div>
        </div>
      </section>
      <div class="zoom">
        <Button icon={Minus} label="Zoom out" look="quiet" onClick={() => zoomBy(1 / ZOOM_STEP)} />
        <Button icon={Maximize} label="Fit to the window" look="quiet" onClick={() => setZoom("fit")} />
        <Button icon={Plus} label="Zoom in" look="quiet" onClick={() => zoomBy(ZOOM_STEP)} />
      </div>
    </div>
  );
}
