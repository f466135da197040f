import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { suggestedSchema, writableSchemas } from "../lake/catalog";
import type { Named } from "../sql/quote";
import { optionsOf, Select, TextField } from "../ui/controls";

interface Props {
  /** What is being named, as in "Table". */
  noun: string;
  value: Named;
  takesFocus?: boolean;
  onChange: (value: Named) => void;
}

/** The schema is suggested until one is chosen, since the catalog may arrive after a dialog has opened. */
export function useNewName(name: string): [Named, (value: Named) => void] {
  const [value, setValue] = useState<Named>({ schema: "", name });
  return [{ ...value, schema: value.schema || suggestedSchema() }, setValue];
}

/** A name, and one of the schemas that the user may create it in. */
export function NameFields({ noun, value, takesFocus, onChange }: Props): JSX.Element {
  const schemas = writableSchemas();
  if (schemas.length === 0) {
    return <p class="muted">This needs the CREATE privilege on a schema, and you have it on none.</p>;
  }
  return (
    <>
      <Select
        label="Schema"
        options={optionsOf(schemas)}
        value={value.schema}
        onChange={(schema) => onChange({ ...value, schema })}
      />
      <TextField
        label={`${noun} name`}
        takesFocus={takesFocus}
        value={value.name}
        onChange={(name) => onChange({ ...value, name })}
      />
    </>
  );
}
