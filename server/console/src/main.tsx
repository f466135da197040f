import { render } from "preact";
import "./console.css";

render(<h1>Lakewire</h1>, document.body);
