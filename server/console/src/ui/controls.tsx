import { LoaderCircle, type LucideIcon, Search } from "lucide-preact";
import type { ComponentChildren, JSX } from "preact";
import { useId } from "preact/hooks";

interface ButtonProps {
  icon?: LucideIcon;
  /** The name for screen readers and the tooltip. A button with no text needs one. */
  label?: string;
  hint?: string;
  look?: "primary" | "quiet" | "danger";
  isSubmit?: boolean;
  isDisabled?: boolean;
  isBusy?: boolean;
  isPressed?: boolean;
  onClick?: () => void;
  children?: ComponentChildren;
}

export function Button({ icon: Icon, label, hint, look, isBusy, children, ...props }: ButtonProps): JSX.Element {
  return (
    <button
      type={props.isSubmit ? "submit" : "button"}
      class={`button ${look ?? ""} ${children ? "" : "icon-only"}`}
      aria-label={label}
      aria-pressed={props.isPressed}
      aria-busy={isBusy}
      title={hint ?? label}
      disabled={props.isDisabled}
      onClick={() => props.onClick?.()}
    >
      {isBusy ? <Spinner /> : Icon && <Icon />}
      {children}
    </button>
  );
}

export function Spinner(): JSX.Element {
  return <LoaderCircle class="spinner" />;
}

export type Tone = "plain" | "accent" | "good" | "warning" | "bad";

export function Badge({ tone = "plain", children }: { tone?: Tone; children: ComponentChildren }): JSX.Element {
  return <span class={`badge ${tone}`}>{children}</span>;
}

interface InputProps<T = string> {
  label: string;
  value: T;
  onChange: (value: T) => void;
}

export function SearchBox({ label, value, onChange }: InputProps): JSX.Element {
  return (
    <div class="search">
      <Search />
      <input
        type="search"
        aria-label={label}
        placeholder={label}
        spellcheck={false}
        value={value}
        onInput={(event) => onChange(event.currentTarget.value)}
      />
    </div>
  );
}

interface TextFieldProps extends InputProps {
  kind?: "username" | "password";
  takesFocus?: boolean;
  /** What holds if the field stays empty. Without one, it must be filled. */
  fallback?: string;
}

export function TextField({ label, value, onChange, kind, takesFocus, fallback }: TextFieldProps): JSX.Element {
  const common = { value, placeholder: fallback, required: !fallback, autofocus: takesFocus, spellcheck: false };
  const onInput = (event: { currentTarget: HTMLInputElement }): void => onChange(event.currentTarget.value);
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {kind === "password" ? (
        <input id={id} type="password" autocomplete="current-password" onInput={onInput} {...common} />
      ) : (
        <input id={id} type="text" autocomplete={kind ?? "off"} autocapitalize="off" onInput={onInput} {...common} />
      )}
    </div>
  );
}

interface SelectProps<T> extends InputProps<T> {
  options: [value: T, text: string][];
  /** Puts the label beside the box, and not above it. */
  isInline?: boolean;
}

export function Select<T>({ label, value, options, onChange, isInline }: SelectProps<T>): JSX.Element {
  const id = useId();
  const pick = (index: number): void => {
    const option = options[index];
    if (option) {
      onChange(option[0]);
    }
  };
  return (
    <div class={isInline ? "field inline" : "field"}>
      <label for={id}>{label}</label>
      <select
        id={id}
        value={options.findIndex(([option]) => option === value)}
        onChange={(event) => pick(event.currentTarget.selectedIndex)}
      >
        {options.map(([, text], index) => (
          <option key={index} value={index}>
            {text}
          </option>
        ))}
      </select>
    </div>
  );
}

/** Options that are shown as they are. */
export function optionsOf(names: string[]): [string, string][] {
  return names.map((name) => [name, name]);
}

export function Checkbox(props: InputProps<boolean> & { icon?: LucideIcon; hint?: string }): JSX.Element {
  return (
    <label class="checkbox" title={props.hint}>
      <input type="checkbox" checked={props.value} onChange={(event) => props.onChange(event.currentTarget.checked)} />
      {props.icon && <props.icon />}
      <span class="clip">{props.label}</span>
    </label>
  );
}

/** The list with the item at its end, or without it. */
export function toggled<T>(list: T[], item: T, isIn: boolean): T[] {
  return [...list.filter((other) => other !== item), ...(isIn ? [item] : [])];
}
