import { useEffect, useRef, useState } from "preact/hooks";
import { type Problem, problemOf } from "../api/problem";
import { type Result, stampsOf } from "../api/query";
import { useInterval, useLatest } from "../ui/hooks";
import { chartData, REPORTS_QUERY } from "./store";

export interface Answer {
  result: Result | null;
  error: Problem | null;
  /** The query's stamp from before it ran, so that a change during the run is seen afterwards. */
  stamp: string | undefined;
}

export interface Live {
  answers: Map<string, Answer>;
  /** Why changes cannot be watched at present. */
  outage: Problem | null;
  runAgain: (sql: string) => void;
}

const POLL_MILLISECONDS = 2000;
/** Browsers open six connections to a host, and each query takes one of the role's sessions. */
const MOST_RUNNING = 2;

/** Runs the queries, and each again when what it reads has changed. Calls `onReports` when a report may have. */
export function useLive(queries: string[], onReports: () => void): Live {
  const [answers] = useState(new Map<string, Answer>());
  const [outage, setOutage] = useState<Problem | null>(null);
  const [, redraw] = useState({});
  const latest = useLatest({ queries, onReports });
  const { current: work } = useRef({
    stamps: new Map<string, string | undefined>(),
    running: new Set<string>(),
    isPolling: false,
    closed: new AbortController(),
  });
  const { signal } = work.closed;

  const run = async (sql: string): Promise<void> => {
    const stamp = work.stamps.get(sql);
    work.running.add(sql);
    const answer = await chartData(sql, signal).then(
      (result) => ({ result, error: null }),
      (error: unknown) => ({ result: null, error: problemOf(error) }),
    );
    work.running.delete(sql);
    // Put last, so that queries whose tables change all the time take turns with the others.
    answers.delete(sql);
    answers.set(sql, { ...answer, stamp });
    redraw({});
    runStale();
  };
  const runStale = (): void => {
    const turns = [...answers.keys()];
    const isStale = (sql: string): boolean => work.stamps.has(sql) && answers.get(sql)?.stamp !== work.stamps.get(sql);
    const due = [...new Set(latest.current.queries)]
      .filter((sql) => isStale(sql) && !work.running.has(sql) && !signal.aborted)
      .sort((one, other) => turns.indexOf(one) - turns.indexOf(other));
    due.slice(0, MOST_RUNNING - work.running.size).forEach(run);
  };
  const poll = async (): Promise<void> => {
    if (work.isPolling) {
      return;
    }
    work.isPolling = true;
    const asked = [REPORTS_QUERY, ...latest.current.queries];
    try {
      const stamps = await stampsOf(asked, signal);
      if (work.stamps.get(REPORTS_QUERY) !== stamps[0]) {
        latest.current.onReports();
      }
      work.stamps = new Map(asked.map((sql, index) => [sql, stamps[index]]));
      setOutage(null);
      runStale();
    } catch (error) {
      setOutage(problemOf(error));
    }
    work.isPolling = false;
  };

  useEffect(() => void poll(), [JSON.stringify(queries)]);
  useEffect(() => () => work.closed.abort(), []);
  useInterval(poll, POLL_MILLISECONDS);
  const runAgain = (sql: string): void => {
    answers.delete(sql);
    redraw({});
    void poll();
  };
  return { answers, outage, runAgain };
}
