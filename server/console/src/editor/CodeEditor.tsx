import { acceptCompletion, autocompletion, closeBrackets, closeBracketsKeymap } from "@codemirror/autocomplete";
import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import { bracketMatching, syntaxHighlighting } from "@codemirror/language";
import { searchKeymap } from "@codemirror/search";
import { EditorState, type Transaction } from "@codemirror/state";
import {
  drawSelection,
  EditorView,
  highlightActiveLineGutter,
  highlightSpecialChars,
  keymap,
  lineNumbers,
  placeholder,
} from "@codemirror/view";
import { classHighlighter } from "@lezer/highlight";
import type { JSX, RefObject } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { dialect } from "../sql/language";
import { useLatest } from "../ui/hooks";
import { complete, loadFunctions } from "./completion";
import { errorMark } from "./errorMark";

/** Left to itself, Chromium carries the replaced text's colour over in a style attribute, which the page's policy forbids. */
function typeOverSelection({ inputType, data }: InputEvent, view: EditorView): boolean {
  const { from, to, empty } = view.state.selection.main;
  if (inputType !== "insertText" || data === null || empty) {
    return false;
  }
  const insert = (): Transaction =>
    view.state.update(view.state.replaceSelection(data), { userEvent: "input.type", scrollIntoView: true });
  if (!view.state.facet(EditorView.inputHandler).some((handle) => handle(view, from, to, data, insert))) {
    view.dispatch(insert());
  }
  return true;
}

export function newEditorState(text: string): EditorState {
  return EditorState.create({
    doc: text,
    extensions: [
      EditorView.cspNonce.of(document.querySelector<HTMLMetaElement>("meta[name=nonce]")?.content ?? ""),
      EditorView.contentAttributes.of({ "aria-label": "SQL" }),
      EditorView.domEventHandlers({ beforeinput: typeOverSelection }),
      dialect.extension,
      syntaxHighlighting(classHighlighter),
      EditorView.lineWrapping,
      lineNumbers(),
      highlightActiveLineGutter(),
      highlightSpecialChars(),
      drawSelection(),
      history(),
      bracketMatching(),
      closeBrackets(),
      autocompletion({ override: [complete], icons: false, filterStrict: true }),
      placeholder("SELECT …"),
      errorMark,
      keymap.of([
        // With no completion on offer, Tab leaves the editor, so the keyboard is never trapped.
        { key: "Tab", run: acceptCompletion },
        ...closeBracketsKeymap,
        ...defaultKeymap.filter(({ key }) => key !== "Mod-Enter"),
        ...searchKeymap,
        ...historyKeymap,
      ]),
    ],
  });
}

interface Props {
  /** Read once. Give the editor a new key to show another. */
  initial: EditorState;
  viewRef?: RefObject<EditorView | null>;
  onChange: (state: EditorState) => void;
}

export function CodeEditor({ initial, viewRef, onChange }: Props): JSX.Element {
  const host = useRef<HTMLDivElement>(null);
  const notify = useLatest(onChange);
  useLayoutEffect(() => {
    const view = new EditorView({
      state: initial,
      parent: host.current ?? undefined,
      dispatchTransactions: (transactions) => {
        view.update(transactions);
        notify.current(view.state);
      },
    });
    if (viewRef) {
      viewRef.current = view;
    }
    void loadFunctions();
    return () => view.destroy();
  }, []);
  return <div ref={host} class="code-editor" />;
}

export function isRunKey(event: KeyboardEvent): boolean {
  return event.key === "Enter" && (event.ctrlKey || event.metaKey);
}
