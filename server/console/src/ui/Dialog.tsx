import { X } from "lucide-preact";
import type { ComponentChildren, JSX } from "preact";
import { useId, useLayoutEffect, useRef } from "preact/hooks";
import { Button } from "./controls";
import { useAction } from "./hooks";
import { ErrorBox } from "./states";

interface Props {
  title: string;
  isWide?: boolean;
  /** What the main button does. The dialog closes if that succeeds, and otherwise shows why not. */
  submit?: { text: string; isDisabled?: boolean; isDestructive?: boolean; run: () => Promise<void> };
  onClose: () => void;
  children: ComponentChildren;
}

export function Dialog({ title, isWide, submit, onClose, children }: Props): JSX.Element {
  const dialog = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  const action = useAction();
  useLayoutEffect(() => {
    dialog.current?.showModal();
  }, []);
  // Closing it natively gives the focus back to what opened it.
  const close = (): void => dialog.current?.close();
  const onSubmit = (event: Event): void => {
    event.preventDefault();
    if (submit && !submit.isDisabled) {
      void action.run(() => submit.run().then(close));
    }
  };
  return (
    <dialog
      ref={dialog}
      class={isWide ? "wide" : ""}
      aria-labelledby={titleId}
      onClose={onClose}
      onCancel={(event) => action.isBusy && event.preventDefault()}
    >
      <form onSubmit={onSubmit}>
        <header>
          <h2 id={titleId} class="clip">
            {title}
          </h2>
          <Button icon={X} label="Close" look="quiet" isDisabled={action.isBusy} onClick={close} />
        </header>
        <div class="dialog-body">{children}</div>
        {action.error && <ErrorBox problem={action.error} />}
        {submit && (
          <footer>
            <Button isDisabled={action.isBusy} onClick={close}>
              Cancel
            </Button>
            <Button
              isSubmit
              look={submit.isDestructive ? "danger" : "primary"}
              isBusy={action.isBusy}
              isDisabled={submit.isDisabled}
            >
              {submit.text}
            </Button>
          </footer>
        )}
      </form>
    </dialog>
  );
}
