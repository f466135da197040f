import { type LucideIcon, X } from "lucide-preact";
import type { JSX } from "preact";

export interface Tab<T> {
  value: T;
  text: string;
  icon?: LucideIcon;
}

interface Props<T> {
  label: string;
  tabs: Tab<T>[];
  value: T;
  look?: "underlined" | "segmented";
  onChange: (value: T) => void;
  onClose?: (value: T) => void;
}

export function Tabs<T>({ label, tabs, value, look = "underlined", onChange, onClose }: Props<T>): JSX.Element {
  const current = tabs.findIndex((tab) => tab.value === value);
  const onKeyDown = (event: KeyboardEvent & { currentTarget: HTMLElement }): void => {
    const moves: Record<string, number> = { ArrowLeft: current - 1, ArrowRight: current + 1, Home: 0, End: -1 };
    const index = ((moves[event.key] ?? Number.NaN) + tabs.length) % tabs.length;
    const tab = tabs[index];
    if (tab && !event.altKey) {
      event.preventDefault();
      onChange(tab.value);
      event.currentTarget.querySelectorAll("button")[index]?.focus();
    } else if (event.key === "Delete") {
      onClose?.(value);
    }
  };
  return (
    <div class={`tabs ${look}`} role="tablist" aria-label={label} onKeyDown={onKeyDown}>
      {tabs.map((tab, index) => (
        <button
          key={tab.value}
          type="button"
          role="tab"
          aria-selected={index === current}
          tabIndex={index === current ? 0 : -1}
          onClick={(event) => ((event.target as Element).closest(".tab-close") ? onClose : onChange)?.(tab.value)}
        >
          {tab.icon && <tab.icon />}
          <span class="clip">{tab.text}</span>
          {onClose && (
            <span class="tab-close" title="Close (Delete)" aria-hidden>
              <X />
            </span>
          )}
        </button>
      ))}
    </div>
  );
}
