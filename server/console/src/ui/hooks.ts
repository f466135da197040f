import type { RefObject } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import { type Problem, problemOf } from "../api/problem";

export interface Load<T> {
  value: T | null;
  error: Problem | null;
  reload: () => void;
}

/**
 * Loads a value, and again whenever `key` changes. A reload, or a new `version`, keeps the old value on show
 * meanwhile. A load that is overtaken is aborted.
 */
export function useLoad<T>(
  load: (signal: AbortSignal) => Promise<T>,
  key: string,
  version?: unknown,
): Load<T> & { isLoading: boolean } {
  const [round, setRound] = useState(0);
  const [state, setState] = useState({ key, value: null as T | null, error: null as Problem | null, isLoading: true });
  useEffect(() => {
    const controller = new AbortController();
    const settle = (value: T | null, error: Problem | null): void => {
      if (!controller.signal.aborted) {
        setState({ key, value, error, isLoading: false });
      }
    };
    setState((old) => ({ ...old, isLoading: true }));
    load(controller.signal).then(
      (value) => settle(value, null),
      (error: unknown) => settle(null, problemOf(error)),
    );
    return () => controller.abort();
  }, [key, version, round]);
  const current = state.key === key ? state : { value: null, error: null, isLoading: true };
  return { ...current, reload: () => setRound((count) => count + 1) };
}

export interface Action {
  isBusy: boolean;
  error: Problem | null;
  /** Does nothing while an earlier task runs. */
  run: (task: () => Promise<void>) => Promise<void>;
}

export function useAction(): Action {
  const [state, setState] = useState<Omit<Action, "run">>({ isBusy: false, error: null });
  const isRunning = useRef(false);
  const run = async (task: () => Promise<void>): Promise<void> => {
    if (isRunning.current) {
      return;
    }
    isRunning.current = true;
    setState({ isBusy: true, error: null });
    const error = await task().then(() => null, problemOf);
    isRunning.current = false;
    setState({ isBusy: false, error });
  };
  return { ...state, run };
}

/** Calls `tick` at every interval while the page can be seen, and at once when it comes back into view. */
export function useInterval(tick: () => void, milliseconds: number): void {
  const latest = useLatest(tick);
  useEffect(() => {
    const tickIfVisible = (): void => (document.hidden ? undefined : latest.current());
    const timer = setInterval(tickIfVisible, milliseconds);
    document.addEventListener("visibilitychange", tickIfVisible);
    return () => {
      clearInterval(timer);
      document.removeEventListener("visibilitychange", tickIfVisible);
    };
  }, [milliseconds]);
}

/** Lets a callback that is registered once see the values of the latest render. */
export function useLatest<T>(value: T): RefObject<T> {
  const latest = useRef(value);
  latest.current = value;
  return latest;
}

export interface Size {
  width: number;
  height: number;
}

/** An element's size inside its scroll bars. */
export function useSize(element: RefObject<HTMLElement | null>): Size {
  const [size, setSize] = useState<Size>({ width: 0, height: 0 });
  useLayoutEffect(() => {
    const target = element.current;
    if (target === null) {
      return;
    }
    const measure = (): void => setSize({ width: target.clientWidth, height: target.clientHeight });
    const observer = new ResizeObserver(measure);
    observer.observe(target);
    measure();
    return () => observer.disconnect();
  }, []);
  return size;
}
