/** An error or notice in PostgreSQL's shape. */
export interface Problem {
  /** The SQLSTATE, or "" for a problem that the page found itself. */
  code: string;
  message: string;
  detail: string | null;
  hint: string | null;
  /** 1-based, in code points of the SQL that was sent. */
  position: number | null;
}

export class Failure extends Error {
  constructor(
    readonly problem: Problem,
    /** The HTTP status, if the request was refused as a whole. */
    readonly status: number | null = null,
  ) {
    super(problem.message);
  }
}

export function problem(message: string, hint: string | null = null): Problem {
  return { code: "", message, detail: null, hint, position: null };
}

export function problemOf(error: unknown): Problem {
  if (error instanceof Failure) {
    return error.problem;
  }
  return problem(error instanceof Error ? error.message : String(error));
}

export function unreachable(): Failure {
  return new Failure(problem("could not reach the server", "Check that Lakewire is running, then try again."));
}

export function refusal(status: number, body: string): Failure {
  try {
    const { error } = JSON.parse(body) as { error: Problem };
    if (typeof error.message === "string") {
      return new Failure(error, status);
    }
  } catch {
    // A proxy may answer with a page of its own.
  }
  return new Failure(problem(`the server answered with HTTP status ${status}`), status);
}
