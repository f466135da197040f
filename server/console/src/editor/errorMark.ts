import { StateEffect, StateField } from "@codemirror/state";
import { Decoration, type DecorationSet, EditorView } from "@codemirror/view";

const setMark = StateEffect.define<DecorationSet>();

/** Underlines where the last run failed, until the text changes. */
export const errorMark: StateField<DecorationSet> = StateField.define<DecorationSet>({
  create: () => Decoration.none,
  update: (marks, { docChanged, effects }) =>
    effects.find((effect) => effect.is(setMark))?.value ?? (docChanged ? Decoration.none : marks),
  provide: (field) => EditorView.decorations.from(field),
});

export function markError(view: EditorView, index: number | null): void {
  const { state } = view;
  if (index === null || state.doc.length === 0) {
    view.dispatch({ effects: setMark.of(Decoration.none) });
    return;
  }
  // An error at the end of the input marks the last character.
  const from = Math.min(index, state.doc.length - 1);
  const [token = " "] = /^("[^"\n]*"|'[^'\n]*'|[\p{L}\p{N}_.]+|.)/u.exec(state.sliceDoc(from, from + 200)) ?? [];
  const mark = Decoration.mark({ class: "error-mark" }).range(from, from + token.length);
  view.dispatch({ effects: [setMark.of(Decoration.set(mark)), EditorView.scrollIntoView(from)] });
}
