import type { LucideIcon } from "lucide-preact";
import type { ComponentChildren, JSX } from "preact";
import { useEffect } from "preact/hooks";
import { formatAge, formatMoment } from "./format";

export function useTitle(title: string): void {
  useEffect(() => {
    document.title = `${title} · Lakewire`;
  }, [title]);
}

interface HeaderProps {
  icon: LucideIcon;
  title: string;
  /** The places above this one. */
  crumbs?: { text: string; href: string }[];
  badge?: ComponentChildren;
  /** The page's actions. */
  children?: ComponentChildren;
}

export function PageHeader({ icon: Icon, title, crumbs = [], badge, children }: HeaderProps): JSX.Element {
  useTitle(title);
  return (
    <header class="page-header">
      <div class="page-title">
        <Icon />
        {crumbs.map(({ text, href }) => (
          <a key={href} class="crumb clip" href={href}>
            {text}
          </a>
        ))}
        <h1 class="clip" title={title}>
          {title}
        </h1>
        {badge}
      </div>
      <div class="actions">{children}</div>
    </header>
  );
}

/** Labelled values in a row. One without a value is left out. */
export function Facts({ facts }: { facts: [string, ComponentChildren][] }): JSX.Element {
  return (
    <dl class="facts">
      {facts
        .filter(([, value]) => value)
        .map(([label, value]) => (
          <div key={label}>
            <dt>{label}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

export function Age({ of }: { of: string }): JSX.Element {
  return <span title={formatMoment(of)}>{formatAge(of)}</span>;
}

export interface ListColumn<T> {
  title: string;
  look?: "numeric" | "muted" | "code" | "actions";
  cell: (row: T) => ComponentChildren;
}

/** A plain table, for lists that are short enough to draw whole. A column with nothing in it is left out. */
export function List<T>({ label, columns, rows }: { label: string; columns: ListColumn<T>[]; rows: T[] }): JSX.Element {
  const filled = columns.filter(({ cell }) => rows.some((row) => cell(row) !== null));
  return (
    <table class="list" aria-label={label}>
      <thead>
        <tr>
          {filled.map(({ title, look }) => (
            <th key={title} scope="col" class={look === "numeric" ? look : undefined}>
              <span class={look === "actions" ? "unseen" : undefined}>{title}</span>
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((row, index) => (
          <tr key={index}>
            {filled.map(({ title, look, cell }) => (
              <td key={title} class={look && `is-${look}`}>
                {cell(row)}
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

export function IconText({ icon: Icon, children }: { icon: LucideIcon; children: ComponentChildren }): JSX.Element {
  return (
    <span class="icon-text">
      <Icon />
      {children}
    </span>
  );
}
