import type { JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { hasExpired, logIn, server } from "../api/client";
import { Button, TextField } from "../ui/controls";
import { useAction } from "../ui/hooks";
import { useTitle } from "../ui/layout";
import { ErrorBox } from "../ui/states";

export function LoginPage(): JSX.Element {
  const form = useRef<HTMLFormElement>(null);
  const [user, setUser] = useState("");
  const [password, setPassword] = useState("");
  const action = useAction();
  useTitle("Log in");
  useEffect(() => form.current?.querySelector("input")?.focus(), []);
  const onSubmit = (event: Event): void => {
    event.preventDefault();
    void action.run(() => logIn(user, password));
  };
  return (
    <main class="login">
      <form ref={form} onSubmit={onSubmit}>
        <img src="icon.svg" alt="" width={44} height={44} />
        <h1>Log in to Lakewire</h1>
        <p>
          {hasExpired.value ? "Your login has ended. Log in again to go on." : "Use your database role and password."}
        </p>
        <TextField label="User" kind="username" value={user} onChange={setUser} />
        <TextField label="Password" kind="password" value={password} onChange={setPassword} />
        {action.error && <ErrorBox problem={{ ...action.error, code: "" }} />}
        <Button isSubmit look="primary" isBusy={action.isBusy}>
          Log in
        </Button>
      </form>
      <p>
        Lakewire {server.value?.version} · <a href="licenses.txt">Licences</a>
      </p>
    </main>
  );
}
