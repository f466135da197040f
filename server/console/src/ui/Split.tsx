import type { ComponentChildren, JSX } from "preact";
import { useRef, useState } from "preact/hooks";
import { followDrag } from "./drag";
import { clamp } from "./format";
import { recall, remember } from "./storage";

interface Props {
  name: string;
  /** The upper pane's share of the height at first, in percent. */
  share: number;
  upper: ComponentChildren;
  lower: ComponentChildren;
}

const KEY_STEPS: Record<string, number> = { ArrowUp: -5, ArrowDown: 5 };

/** Two panes, one above the other, with a divider that moves by pointer or arrow keys. */
export function Split({ name, share: initial, upper, lower }: Props): JSX.Element {
  const frame = useRef<HTMLDivElement>(null);
  const [share, setShare] = useState(recall<number>(`split.${name}`) ?? initial);
  const moveBy = (percent: number): void => {
    const moved = clamp(share + percent, 10, 85);
    setShare(moved);
    remember(`split.${name}`, moved);
  };
  return (
    <div ref={frame} class="split">
      <div class="pane" style={{ flex: `0 0 ${share}%` }}>
        {upper}
      </div>
      <hr
        class="divider"
        tabIndex={0}
        aria-label="Resize the panes"
        aria-valuenow={Math.round(share)}
        onKeyDown={(event) => moveBy(KEY_STEPS[event.key] ?? 0)}
        onPointerDown={(event) =>
          followDrag(event, (_, down) => moveBy((100 * down) / (frame.current?.clientHeight ?? 1)))
        }
      />
      <div class="pane">{lower}</div>
    </div>
  );
}
