// Builds the five files that the server embeds, into the folder given as the argument.
import { copyFileSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";

const folder = process.argv[2] ?? "dist";

/**
 * The folders of the packages that have code in the bundle.
 * @param {import("esbuild").Metafile} metafile
 * @returns {string[]}
 */
function bundledPackages(metafile) {
  const inputs = Object.values(metafile.outputs).flatMap((output) => Object.entries(output.inputs));
  const packages = inputs
    .filter(([, input]) => input.bytesInOutput > 0)
    .flatMap(([path]) => path.match(/^.*node_modules\/(?:@[^/]+\/)?[^/]+/) ?? []);
  return [...new Set(packages)].sort();
}

/**
 * @param {string} path A package's folder.
 * @returns {string}
 */
function licenceOf(path) {
  const { name, version, license } = JSON.parse(readFileSync(join(path, "package.json"), "utf8"));
  const file = readdirSync(path).find((entry) => /^licen[cs]e/i.test(entry));
  if (file === undefined) {
    throw new Error(`${name} has no licence file`);
  }
  const text = readFileSync(join(path, file), "utf8").replaceAll("\r\n", "\n").trim();
  return `${"=".repeat(80)}\n${name} ${version} (${license})\n\n${text}\n`;
}

mkdirSync(folder, { recursive: true });
const { metafile } = await build({
  entryPoints: { console: "src/main.tsx" },
  outdir: folder,
  bundle: true,
  minify: true,
  format: "esm",
  target: ["chrome120", "firefox121", "safari17.2"],
  legalComments: "none",
  banner: { js: "/* The licences of the bundled packages are in licenses.txt. */" },
  metafile: true,
  logLevel: "warning",
});
for (const name of ["index.html", "icon.svg"]) {
  copyFileSync(join("static", name), join(folder, name));
}
// dagre's published file has graphlib built in, so the bundler does not see that package.
const packages = [...new Set([...bundledPackages(metafile), "node_modules/@dagrejs/graphlib"])].sort();
const licences = ["The Lakewire console includes these packages.\n", ...packages.map(licenceOf)];
writeFileSync(join(folder, "licenses.txt"), licences.join("\n"));
