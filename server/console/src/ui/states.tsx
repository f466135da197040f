import { CircleAlert, type LucideIcon } from "lucide-preact";
import type { ComponentChildren, JSX } from "preact";
import type { Problem } from "../api/problem";
import { Button, Spinner } from "./controls";
import { capitalized } from "./format";
import type { Load } from "./hooks";

export function Loading({ text = "Loading…" }: { text?: string }): JSX.Element {
  return (
    <div class="state loading" role="status">
      <Spinner />
      {text}
    </div>
  );
}

interface EmptyProps {
  icon: LucideIcon;
  title: string;
  children?: ComponentChildren;
}

export function Empty({ icon: Icon, title, children }: EmptyProps): JSX.Element {
  return (
    <div class="state">
      <div class="state-icon">
        <Icon />
      </div>
      <h2>{title}</h2>
      {children}
    </div>
  );
}

export function ErrorBox({ problem, children }: { problem: Problem; children?: ComponentChildren }): JSX.Element {
  return (
    <div class="error-box" role="alert">
      <CircleAlert />
      <div>
        <p class="error-message">
          {capitalized(problem.message)} {problem.code && <code title="SQLSTATE">{problem.code}</code>}
        </p>
        {problem.detail && <p>{problem.detail}</p>}
        {problem.hint && <p>{problem.hint}</p>}
        {children}
      </div>
    </div>
  );
}

interface LoadedProps<T> {
  load: Load<T>;
  children: (value: T) => ComponentChildren;
}

/** Shows a value once it has come, and until then that it is loading or why it failed. */
export function Loaded<T>({ load, children }: LoadedProps<T>): ComponentChildren {
  if (load.error) {
    return (
      <div class="padded">
        <ErrorBox problem={load.error}>
          <Button onClick={load.reload}>Try again</Button>
        </ErrorBox>
      </div>
    );
  }
  return load.value === null ? <Loading /> : children(load.value);
}
