import { Network, ShieldCheck, Sigma } from "lucide-preact";
import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import { type Catalog, measuresOf, type Table, type TableColumn } from "../lake/catalog";
import { columnIcon } from "../lake/icons";
import { WithCatalog } from "../lake/WithCatalog";
import { go } from "../shell/route";
import { isSameName, keyOf } from "../sql/quote";
import { SqlText } from "../sql/SqlText";
import { Badge, Button, Checkbox, optionsOf, Select, toggled } from "../ui/controls";
import { counted } from "../ui/format";
import { useLoad } from "../ui/hooks";
import { PageHeader } from "../ui/layout";
import { Split } from "../ui/Split";
import { Empty, Loaded } from "../ui/states";
import { recall, remember } from "../ui/storage";
import { Answer, type Picks } from "./Answer";
import { loadModel, type Model, measureViews, modelledSchemas, type Violation } from "./model";
import { StarDiagram } from "./StarDiagram";
import { starOf } from "./star";
import { Validation } from "./Validation";

const KEY_EXAMPLE = "ALTER TABLE sales ADD FOREIGN KEY (product_id) REFERENCES products (id);";
const MEASURE_EXAMPLE = `CREATE VIEW sales_model AS
SELECT p.category, sum(s.amount) AS MEASURE revenue
FROM sales s JOIN products p ON p.id = s.product_id;`;

interface Props {
  lake: Catalog;
  model: Model;
  path: string[];
}

function plainColumnsOf(view: Table): TableColumn[] {
  return view.columns.filter(({ measure }) => measure === null);
}

/** What was picked last time, as far as the view still has it, or else its first measure by its first column. */
function firstPicks(view: Table | undefined): Picks {
  const [measures, columns] = view ? [measuresOf(view), plainColumnsOf(view)] : [[], []];
  const earlier = view && recall<Picks>(`picks.${keyOf(view)}`);
  const among = (all: TableColumn[], picked: string[] | undefined): string[] =>
    picked?.filter((name) => all.some((column) => column.name === name)) ?? all.slice(0, 1).map(({ name }) => name);
  return { measures: among(measures, earlier?.measures), columns: among(columns, earlier?.columns) };
}

function Picker(props: {
  legend: string;
  all: TableColumn[];
  picked: string[];
  onChange: (picked: string[]) => void;
}): JSX.Element {
  const { legend, all, picked, onChange } = props;
  return (
    <fieldset>
      <legend>{legend}</legend>
      {all.map((column) => (
        <Checkbox
          key={column.name}
          label={column.name}
          icon={columnIcon(column)}
          hint={column.measure ?? column.type}
          value={picked.includes(column.name)}
          onChange={(isIn) => onChange(toggled(picked, column.name, isIn))}
        />
      ))}
    </fieldset>
  );
}

function SchemaModel({
  lake,
  model,
  schema,
  viewName,
}: Omit<Props, "path"> & { schema: string; viewName: string }): JSX.Element {
  const views = measureViews(lake, schema);
  const view = views.find(({ name }) => isSameName(name, viewName)) ?? views[0];
  const [changed, setChanged] = useState<{ of: string; picks: Picks } | null>(null);
  const [violations, setViolations] = useState<Violation[] | null>(null);
  const [isValidating, setIsValidating] = useState(false);
  const picks = changed && changed.of === view?.name ? changed.picks : firstPicks(view);
  useEffect(() => view && remember(`picks.${keyOf(view)}`, picks), [changed]);

  const diagram = <StarDiagram schema={schema} {...starOf(lake, model, schema, violations ?? [])} />;
  const verdict = violations && (
    <Badge tone={violations.length > 0 ? "bad" : "good"}>
      {violations.length > 0 ? counted(violations.length, "broken constraint") : "Valid"}
    </Badge>
  );
  return (
    <>
      <aside class="sidebar picker" aria-label="Measures and columns">
        <div class="field-row">
          <Select
            label="Schema"
            options={optionsOf(modelledSchemas(lake, model))}
            value={schema}
            onChange={(name) => go("model", name)}
          />
          {view && (
            <Select
              label="View"
              options={optionsOf(views.map(({ name }) => name))}
              value={view.name}
              onChange={(name) => go("model", schema, name)}
            />
          )}
        </div>
        {view ? (
          <>
            <Picker
              legend="Measures"
              all={measuresOf(view)}
              picked={picks.measures}
              onChange={(measures) => setChanged({ of: view.name, picks: { ...picks, measures } })}
            />
            <Picker
              legend="Group by"
              all={plainColumnsOf(view)}
              picked={picks.columns}
              onChange={(columns) => setChanged({ of: view.name, picks: { ...picks, columns } })}
            />
          </>
        ) : (
          <p class="muted">No view in this schema has measures.</p>
        )}
      </aside>
      <section class="pane">
        <PageHeader icon={Network} title={`Model of ${schema}`} badge={verdict}>
          <Button
            icon={ShieldCheck}
            hint="Look for rows that break a key or relationship"
            onClick={() => setIsValidating(true)}
          >
            Validate
          </Button>
        </PageHeader>
        <Split
          name="model"
          share={54}
          upper={diagram}
          lower={
            view ? (
              <Answer key={view.name} view={view} picks={picks} />
            ) : (
              <Empty icon={Sigma} title="Declare measures in a view to chart them here">
                <SqlText sql={MEASURE_EXAMPLE} />
              </Empty>
            )
          }
        />
      </section>
      {isValidating && <Validation schema={schema} onFound={setViolations} onClose={() => setIsValidating(false)} />}
    </>
  );
}

function Models({ lake, model, path: [wanted = "", viewName = ""] }: Props): JSX.Element {
  const schemas = modelledSchemas(lake, model);
  const schema = schemas.find((name) => isSameName(name, wanted)) ?? schemas[0];
  if (schema !== undefined) {
    return <SchemaModel key={schema} lake={lake} model={model} schema={schema} viewName={viewName} />;
  }
  return (
    <section class="pane">
      <PageHeader icon={Network} title="Model" />
      <Empty icon={Network} title="No relationships or measures yet">
        <p>Foreign keys draw the diagram, and a view's measures can be charted by any of its columns.</p>
        <SqlText sql={`${KEY_EXAMPLE}\n\n${MEASURE_EXAMPLE}`} />
      </Empty>
    </section>
  );
}

export function ModelPage({ path }: { path: string[] }): JSX.Element {
  const load = useLoad(loadModel, "model");
  return (
    <WithCatalog>
      {(lake) => <Loaded load={load}>{(model) => <Models lake={lake} model={model} path={path} />}</Loaded>}
    </WithCatalog>
  );
}
