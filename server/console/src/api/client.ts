import { signal } from "@preact/signals";
import { recall, remember } from "../ui/storage";
import { Failure, refusal, unreachable } from "./problem";

export interface Server {
  version: string;
  needs_password: boolean;
}

export interface Login {
  token: string;
  user: string;
  database: string;
  read_only: boolean;
}

const UNAUTHORIZED = 401;
const ADMINISTRATOR = "admin";

export const server = signal<Server | null>(null);
export const login = signal<Login | null>(recall<Login>("login"));
/** Whether the server ended the last login, rather than the user. */
export const hasExpired = signal<boolean>(false);

let renewal: Promise<void> | null = null;

function setLogin(value: Login | null): void {
  remember("login", value);
  login.value = value;
}

export function authorization(): Record<string, string> {
  const token = login.peek()?.token;
  return token === undefined ? {} : { Authorization: `Bearer ${token}` };
}

async function send(path: string, init: RequestInit): Promise<Response> {
  const response = await fetch(path, init).catch((error: unknown) => {
    throw init.signal?.aborted ? error : unreachable();
  });
  if (!response.ok) {
    throw refusal(response.status, await response.text());
  }
  return response;
}

function postOnce(path: string, body: object, signal?: AbortSignal): Promise<Response> {
  const headers = { "Content-Type": "application/json", ...authorization() };
  return send(path, { method: "POST", headers, body: JSON.stringify(body), signal });
}

export async function logIn(user: string, password: string): Promise<void> {
  const response = await postOnce("api/login", { user, password });
  setLogin((await response.json()) as Login);
  hasExpired.value = false;
}

export async function logOut(): Promise<void> {
  // The token is forgotten here even if the server cannot be told.
  await postOnce("api/logout", {}).catch(() => null);
  setLogin(null);
  sessionStorage.clear();
  location.replace(location.pathname);
}

async function describeServer(): Promise<Server> {
  return (await (await send("api/server", {})).json()) as Server;
}

/** Finds out whether the server wants a password, and logs in if it does not. */
export async function connect(): Promise<void> {
  const found = await describeServer();
  if (!found.needs_password && login.peek() === null) {
    await logIn(ADMINISTRATOR, "");
  }
  server.value = found;
}

/** Replaces a login that the server no longer knows, or else asks the user for one. */
async function renew(): Promise<void> {
  server.value = await describeServer();
  if (server.value.needs_password) {
    hasExpired.value = true;
    setLogin(null);
  } else {
    await logIn(ADMINISTRATOR, "");
  }
}

/** Makes a request, and once more if the login had ended and could be renewed unasked. */
export async function withLogin<T>(request: () => Promise<T>, mayRepeat = true): Promise<T> {
  const used = login.peek();
  try {
    return await request();
  } catch (error) {
    if (!(error instanceof Failure && error.status === UNAUTHORIZED)) {
      throw error;
    }
    if (login.peek() === used) {
      renewal ??= renew().finally(() => {
        renewal = null;
      });
      await renewal;
    }
    if (!mayRepeat || login.peek() === null) {
      throw error;
    }
    return request();
  }
}

export function post(path: string, body: object, signal?: AbortSignal, mayRepeat = true): Promise<Response> {
  return withLogin(() => postOnce(path, body, signal), mayRepeat);
}
