import { ChevronRight, type LucideIcon } from "lucide-preact";
import type { JSX } from "preact";
import { useRef, useState } from "preact/hooks";

export interface TreeItem {
  key: string;
  label: string;
  icon: LucideIcon;
  note?: string;
  startsOpen?: boolean;
  children?: TreeItem[];
  /** Without this, picking the item opens or closes it. */
  onPick?: () => void;
}

interface Line {
  item: TreeItem;
  level: number;
  /** Undefined for a leaf. */
  isOpen: boolean | undefined;
}

function linesOf(items: TreeItem[], opened: Map<string, boolean>, level: number): Line[] {
  return items.flatMap((item) => {
    const isOpen = item.children?.length ? (opened.get(item.key) ?? item.startsOpen ?? false) : undefined;
    return [{ item, level, isOpen }, ...(isOpen ? linesOf(item.children ?? [], opened, level + 1) : [])];
  });
}

/** A tree with one tab stop, and the keys of the ARIA tree pattern. */
export function Tree({ label, items, selected }: { label: string; items: TreeItem[]; selected?: string }): JSX.Element {
  const tree = useRef<HTMLDivElement>(null);
  const [opened, setOpened] = useState(new Map<string, boolean>());
  const [focused, setFocused] = useState(selected);
  const lines = linesOf(items, opened, 1);
  const stop = lines.find(({ item }) => item.key === focused) ?? lines[0];

  const toggle = ({ item, isOpen }: Line): void => setOpened(new Map(opened).set(item.key, !isOpen));
  const pick = (line: Line): void => (line.item.onPick ? line.item.onPick() : toggle(line));
  const focus = (index: number): void => (tree.current?.children[index] as HTMLElement | undefined)?.focus();
  const onKeyDown = (event: KeyboardEvent, line: Line, index: number): void => {
    const parent = lines.slice(0, index).findLastIndex(({ level }) => level < line.level);
    const actions: Record<string, () => void> = {
      ArrowDown: () => focus(index + 1),
      ArrowUp: () => focus(index - 1),
      ArrowRight: () => (line.isOpen === false ? toggle(line) : focus(line.isOpen ? index + 1 : index)),
      ArrowLeft: () => (line.isOpen ? toggle(line) : focus(parent)),
      Home: () => focus(0),
      End: () => focus(lines.length - 1),
      Enter: () => pick(line),
      " ": () => pick(line),
    };
    const action = actions[event.key];
    if (action && !event.altKey) {
      event.preventDefault();
      action();
    }
  };

  return (
    <div ref={tree} class="tree" role="tree" aria-label={label}>
      {lines.map((line, index) => (
        <div
          key={line.item.key}
          class={`tree-item level-${line.level}`}
          role="treeitem"
          aria-level={line.level}
          aria-expanded={line.isOpen}
          aria-selected={line.item.key === selected}
          tabIndex={line === stop ? 0 : -1}
          title={line.item.label}
          onFocus={() => setFocused(line.item.key)}
          onKeyDown={(event) => onKeyDown(event, line, index)}
          onClick={(event) => ((event.target as Element).closest(".twisty") ? toggle(line) : pick(line))}
        >
          <span class={line.isOpen === undefined ? "no-twisty" : "twisty"}>
            {line.isOpen !== undefined && <ChevronRight />}
          </span>
          <line.item.icon />
          <span class="clip">{line.item.label}</span>
          <span class="tree-note">{line.item.note}</span>
        </div>
      ))}
    </div>
  );
}
