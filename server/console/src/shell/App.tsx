import {
  CircleUser,
  Compass,
  FolderTree,
  LayoutDashboard,
  LogOut,
  type LucideIcon,
  Moon,
  Network,
  Scale,
  SquareTerminal,
  Sun,
  Workflow,
} from "lucide-preact";
import type { ComponentChildren, ComponentType, JSX } from "preact";
import { useEffect, useErrorBoundary, useRef } from "preact/hooks";
import { connect, type Login, login, logOut, server } from "../api/client";
import { problemOf } from "../api/problem";
import { EditorPage } from "../editor/EditorPage";
import { ExplorerPage } from "../explorer/ExplorerPage";
import { catalog, reloadCatalog } from "../lake/catalog";
import { ModelPage } from "../model/ModelPage";
import { PipelinesPage } from "../pipelines/PipelinesPage";
import { ReportsPage } from "../reports/ReportsPage";
import { learnDialect } from "../sql/quote";
import { Badge, Button } from "../ui/controls";
import { useLoad } from "../ui/hooks";
import { IconText } from "../ui/layout";
import { Empty, Loaded } from "../ui/states";
import { Toasts } from "../ui/Toasts";
import { LoginPage } from "./LoginPage";
import { hrefOf, route } from "./route";
import { switchTheme, theme } from "./theme";

interface Section {
  name: string;
  title: string;
  icon: LucideIcon;
  Page: ComponentType<{ path: string[] }>;
}

const SECTIONS: Section[] = [
  { name: "explorer", title: "Explorer", icon: FolderTree, Page: ExplorerPage },
  { name: "sql", title: "SQL", icon: SquareTerminal, Page: EditorPage },
  { name: "reports", title: "Reports", icon: LayoutDashboard, Page: ReportsPage },
  { name: "model", title: "Model", icon: Network, Page: ModelPage },
  { name: "pipelines", title: "Pipelines", icon: Workflow, Page: PipelinesPage },
];

function TopBar({ who, current }: { who: Login; current: string }): JSX.Element {
  const isDark = theme.value === "dark";
  return (
    <header class="top-bar">
      <a class="brand" href={hrefOf("explorer")} title={`Lakewire ${server.value?.version}`}>
        <img src="icon.svg" alt="" width={24} height={24} />
        <span>Lakewire</span>
      </a>
      <nav aria-label="Pages">
        {SECTIONS.map(({ name, title, icon: Icon }) => (
          <a key={name} href={hrefOf(name)} aria-label={title} aria-current={name === current ? "page" : undefined}>
            <Icon />
            <span>{title}</span>
          </a>
        ))}
      </nav>
      {who.read_only && <Badge tone="warning">Read-only</Badge>}
      <span class="who" title={`${who.user} in database ${who.database}`}>
        <IconText icon={CircleUser}>
          <span class="clip">{who.user}</span>
        </IconText>
      </span>
      <a class="button quiet icon-only licences" href="licenses.txt" target="_blank" rel="noopener" title="Licences">
        <Scale />
      </a>
      <Button
        icon={isDark ? Sun : Moon}
        label={isDark ? "Light theme" : "Dark theme"}
        look="quiet"
        onClick={switchTheme}
      />
      {server.value?.needs_password && <Button icon={LogOut} label="Log out" look="quiet" onClick={logOut} />}
    </header>
  );
}

/** Keeps a fault in one page from blanking the others. */
function Boundary({ children }: { children: ComponentChildren }): JSX.Element {
  const [error, reload] = useErrorBoundary(reportError);
  return <Loaded load={{ value: true, error: error ? problemOf(error) : null, reload }}>{() => children}</Loaded>;
}

function NotFound(): JSX.Element {
  return (
    <Empty icon={Compass} title="There is no such page">
      <a href={hrefOf("explorer")}>Go to the explorer</a>
    </Empty>
  );
}

function Workspace({ who }: { who: Login }): JSX.Element {
  const main = useRef<HTMLElement>(null);
  const [name = "explorer", ...path] = route.value;
  const Page = SECTIONS.find((section) => section.name === name)?.Page ?? NotFound;
  const ready = useLoad(async (signal) => {
    catalog.value = null;
    await learnDialect(signal);
    return true;
  }, "dialect");
  // Other clients change the lake too, so each page starts by looking again.
  useEffect(() => void (ready.value && reloadCatalog()), [ready.value, name]);
  return (
    <>
      <button type="button" class="button skip" onClick={() => main.current?.focus()}>
        Skip to the page
      </button>
      <TopBar who={who} current={name} />
      <main ref={main} class="workspace" tabIndex={-1}>
        <Loaded load={ready}>
          {() => (
            <Boundary key={name}>
              <Page path={path} />
            </Boundary>
          )}
        </Loaded>
      </main>
      <Toasts />
    </>
  );
}

export function App(): JSX.Element {
  const connected = useLoad(() => connect().then(() => true), "server");
  const who = login.value;
  return <Loaded load={connected}>{() => (who ? <Workspace key={who.user} who={who} /> : <LoginPage />)}</Loaded>;
}
