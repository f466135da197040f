import { render } from "preact";
import { keepDrafts } from "./editor/sheets";
import { App } from "./shell/App";
import { followTheme } from "./shell/theme";
import "./styles/index.css";

followTheme();
keepDrafts();
// A file that is dropped beside its target would otherwise replace the page.
for (const type of ["dragover", "drop"] as const) {
  addEventListener(type, (event) => event.dataTransfer?.types.includes("Files") && event.preventDefault());
}
render(<App />, document.body);
