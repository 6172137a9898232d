// Makes one module of the author's code, its packages and the SDK.

import { SourceMap } from "node:module";
import { dirname, join, relative, resolve, sep } from "node:path";
import { fileURLToPath } from "node:url";

/** @typedef {import("../bindery/shape.ts").Interface} Interface */
/** @typedef {{ imports: Interface[], exports: Interface[] }} World */

const SDK = join(dirname(fileURLToPath(import.meta.url)), "..", "bindery");
const TYPED = JSON.stringify(join(SDK, "typed.ts"));
const [ENTRY, GUARDED] = ["\0entry", "\0guarded:"];

/**
 * @param {string} entry
 * @param {World} world
 */
function entryModule(entry, world) {
  // Loading an interface guards the methods of its resources, which another interface may hand out.
  const withResources = world.imports.filter((it) => it.id && it.resources.length && !it.id.startsWith("bindery:"));
  const lines = [
    ...withResources.map((it) => `import ${JSON.stringify(it.id)};`),
    `import { serveExports } from ${TYPED};`,
    `import * as app from ${JSON.stringify(entry)};`,
  ];
  for (const [index, exported] of world.exports.entries()) {
    lines.push(`const served${index} = serveExports(app, ${JSON.stringify(exported)});`);
    if (exported.id) lines.push(`export { served${index} as ${JSON.stringify(exported.id)} };`);
    else lines.push(...reexport(`served${index}`, exported));
  }
  return lines.join("\n");
}

/** @param {Interface} imported */
function guardedModule(imported) {
  return [
    `import { guardImports } from ${TYPED};`,
    `import * as generated from ${JSON.stringify(imported.id)};`,
    `const guarded = guardImports(generated, ${JSON.stringify(imported)});`,
    ...reexport("guarded", imported),
  ].join("\n");
}

/**
 * @param {string} object
 * @param {Interface} members
 */
function reexport(object, { resources, functions }) {
  const names = [...resources, ...functions.filter((it) => it.kind === "function").map((it) => it.name)];
  return names.map((name) => `const $${name} = ${object}.${name}; export { $${name} as ${name} };`);
}

/**
 * @param {string} entry
 * @param {World} world
 */
function plugin(entry, world) {
  const interfaces = new Map(world.imports.filter((it) => it.id).map((it) => [it.id, it]));
  const functions = world.imports.find((it) => !it.id)?.functions ?? [];
  return {
    name: "bindery",
    /** @type {(id: string, importer?: string) => string | { id: string, external: true } | null} */
    resolveId(id, importer) {
      if (id === ENTRY) return id;
      if (id === "bindery") return join(SDK, "index.ts");
      const isGenerated = id.startsWith("bindery:service/") || importer === GUARDED + id;
      if (isGenerated || functions.some((it) => it.name === id.replace(/-(.)/g, (_, next) => next.toUpperCase()))) {
        return { id, external: true };
      }
      return interfaces.has(id) ? GUARDED + id : null;
    },
    /** @param {string} id */
    load(id) {
      if (id === ENTRY) return entryModule(entry, world);
      const imported = id.startsWith(GUARDED) && interfaces.get(id.slice(GUARDED.length));
      return imported ? guardedModule(imported) : null;
    },
  };
}

/**
 * `file:line` for each line of the bundle that is the author's.
 *
 * @param {{ code: string, map: import("node:module").SourceMapPayload }} chunk
 * @returns {Record<string, string>}
 */
function sourceLines({ code, map }) {
  const sourceMap = new SourceMap(map);
  const lines = code.split("\n").flatMap((text, index) => {
    const found = sourceMap.findEntry(index, text.length);
    if (!("originalSource" in found) || found.generatedLine !== index) return [];
    const file = resolve(found.originalSource);
    const place = `${relative(".", file).replaceAll(sep, "/")}:${found.originalLine + 1}`;
    return file.startsWith(SDK + sep) || !/\.\w+$/.test(file) ? [] : [[index + 1, place]];
  });
  return Object.fromEntries(lines);
}

/**
 * @param {(options: object) => Promise<any>} rolldown
 * @param {string} entry
 * @param {World} world
 * @returns {Promise<{ code: string, locate: (message: string) => string }>} `locate` rewrites the places in a
 *   message from the bundle's to the author's.
 */
export async function bundle(rolldown, entry, world) {
  const build = await rolldown({
    input: ENTRY,
    platform: "neutral",
    resolve: { mainFields: ["module", "main"] },
    tsconfig: false,
    // The engine lacks `using`.
    transform: { target: "es2023" },
    checks: { pluginTimings: false },
    plugins: [plugin(entry, world)],
    /** @type {(level: string, log: { code?: string, exporter?: string }, next: Function) => void} */
    onLog(level, log, next) {
      if (log.code !== "UNRESOLVED_IMPORT") return next(level, log);
      const known = world.imports.map((it) => it.id).filter((id) => id && !id.startsWith("bindery:"));
      const remedy = `install it with npm, or import it in the world, which has: ${known.join(", ") || "nothing"}`;
      throw new Error(`cannot find "${log.exporter}": ${remedy}. Node's own modules are not available.`);
    },
  });
  const options = { format: "esm", dir: ".", codeSplitting: false, sourcemap: "hidden" };
  const [chunk] = (await build.generate(options)).output;
  await build.close();
  const lines = sourceLines(chunk);
  return {
    code: `${chunk.code}\nglobalThis.binderySourceLines = ${JSON.stringify(lines)};\n`,
    locate: (message) => message.replace(/\S*?bundle\.js:(\d+):\d+/g, (place, line) => lines[line] ?? place),
  };
}
