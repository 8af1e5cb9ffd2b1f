/** A line of one of the config's files. */
export interface Line {
  readonly url: string;
  readonly line: number;
}

/** Where a value was written, and where its members were. */
export interface Origin extends Line {
  readonly members?: Map<string, Origin>;
}

/** What the thread is started with. `answered` tells it that a reply to its report is waiting. */
export interface Order {
  readonly url: string;
  readonly text: string;
  readonly answered: Int32Array;
}

/** What the thread says. The first kind asks for the module with its literals marked. */
export type Report =
  | { url: string; text: string; code: string }
  | { json: unknown; origin: Origin; inputs: string[] }
  | { message: string; at: Line | undefined };

/**
 * The program of the thread that runs a config. It is started from its own text, which works in a
 * binary too, so it must refer to nothing outside itself.
 */
export function evaluate(): void {
  const { readFileSync, writeSync } = process.getBuiltinModule('node:fs');
  const { createRequire, registerHooks, stripTypeScriptTypes } =
    process.getBuiltinModule('node:module');
  const {
    parentPort: port,
    workerData,
    receiveMessageOnPort,
  } = process.getBuiltinModule('node:worker_threads');
  const { url: entry, text: entryText, answered }: Order = workerData;
  const report = (message: Report) => port?.postMessage(message);
  const texts = new Map<string, string>();
  const inputs = new Set<string>();
  const marks = new WeakMap<object, Line & { members: Map<string, number> }>();
  const placed = (error: unknown, at: Line | undefined) => Object.assign(Object(error), { at });

  // Standard output is for the JSON that `adapt` prints.
  process.stdout.write = process.stderr.write = (chunk: string) => writeSync(2, chunk) > 0;
  Reflect.set(
    globalThis,
    '$tsddyMark',
    (value: object, url: string, line: number, members: [string, number][]) => {
      marks.set(value, { url, line, members: new Map(members) });
      return value;
    },
  );

  // No real file can lie below the config's.
  const [library, importer] = [`${entry}/config.mjs`, `${entry}/importer.mjs`];
  const PROVIDED = new Map([
    [library, 'export const defineConfig = (config) => config;'],
    // In a binary, only a module can call `import()`.
    [importer, `export default import(${JSON.stringify(entry)});`],
  ]);

  function lineWith(url: string, words: string): Line | undefined {
    const line =
      texts
        .get(url)
        ?.split('\n')
        .findIndex((each) => each.includes(words)) ?? -1;
    return line < 0 ? undefined : { url, line: line + 1 };
  }

  function compile(url: string): string {
    const text = url === entry ? entryText : readFileSync(new URL(url), 'utf8');
    texts.set(url, text);
    let code: string;
    try {
      code = stripTypeScriptTypes(text, { sourceUrl: url });
    } catch (error) {
      const line = /:(\d+)\n/.exec(Object(error).stack)?.[1];
      throw placed(error, { url, line: Number(line ?? 1) });
    }
    Atomics.store(answered, 0, 0);
    report({ url, text, code });
    Atomics.wait(answered, 0, 0);
    return port && receiveMessageOnPort(port)?.message;
  }

  registerHooks({
    resolve(name, context, next) {
      const { parentURL = entry } = context;
      const url = name === 'tsddy/config' ? library : name;
      if (url === entry || PROVIDED.has(url)) return { url, format: 'module', shortCircuit: true };
      // As for a bundler, `./sites` and `./sites.js` may stand for `./sites.ts`.
      const others = name.startsWith('.')
        ? [`${name.replace(/\.js$/, '')}.ts`, `${name}/index.ts`]
        : [];
      let failure: unknown;
      for (const each of [name, ...others]) {
        try {
          return next(each, context);
        } catch (error) {
          failure ??= error;
        }
      }
      if (!texts.has(parentURL)) throw failure;
      const hint = /^tsddy($|\/)/.test(name) ? '; defineConfig is in "tsddy/config"' : '';
      const at = lineWith(parentURL, `${name}'`) ?? lineWith(parentURL, `${name}"`);
      throw Object.assign(placed(failure, at), {
        message: `cannot find the module "${name}"${hint}`,
      });
    },
    load(url, context, next) {
      const isOwn = url === entry || /^file:.*\.m?ts$/.test(url);
      if (url.startsWith('file:') && !PROVIDED.has(url)) inputs.add(url);
      const source = PROVIDED.get(url) ?? (isOwn ? compile(url) : undefined);
      return source === undefined
        ? next(url, context)
        : { source, format: 'module', shortCircuit: true };
    },
  });

  /** The value as JSON, and where its parts were written. `at` is the line that refers to it. */
  function copy(given: unknown, at: Line, around: unknown[]): [unknown, Origin] {
    const value = typeof Object(given).toJSON === 'function' ? Object(given).toJSON() : given;
    const isScalar =
      value === null || ['string', 'boolean'].includes(typeof value) || Number.isFinite(value);
    if (isScalar) return [value, at];
    const kind =
      typeof value === 'object' ? Object.prototype.toString.call(value).slice(8, -1) : typeof value;
    if (kind !== 'Object' && kind !== 'Array') {
      const what = kind === 'number' || kind === 'undefined' ? String(value) : `a ${kind}`;
      throw placed(new Error(`${what} is not a value that a config can hold`), at);
    }
    if (around.includes(value)) throw placed(new Error('this value contains itself'), at);
    const mark = marks.get(value);
    const { url, line } = mark ?? at;
    const members = new Map<string, Origin>();
    const entries: [unknown, unknown][] = Array.isArray(value)
      ? [...value.entries()]
      : Object.entries(value).filter(([, each]) => each !== undefined);
    const copied = entries.map(([key, each]) => {
      const where = { url, line: mark?.members.get(String(key)) ?? line };
      const [json, origin] = copy(each, where, [...around, value]);
      members.set(String(key), origin);
      return [key, json];
    });
    const json = Array.isArray(value) ? copied.map(([, each]) => each) : Object.fromEntries(copied);
    return [json, { url, line, members }];
  }

  /** The first line of the config's own files in a stack. */
  function thrownAt(stack: string): Line | undefined {
    const places = stack.matchAll(/(file:\/\/\S+?):(\d+)\b/g);
    const [, url, line] = places.find(([, each = '']) => texts.has(each)) ?? [];
    return url ? { url, line: Number(line) } : undefined;
  }

  function fail(error: unknown): void {
    const { message = String(error), at, stack = '' } = Object(error);
    report({ message: String(message), at: at?.url ? at : thrownAt(stack) });
  }

  async function run(): Promise<void> {
    const exports = await createRequire(entry)(importer).default;
    const at = lineWith(entry, 'export default') ?? { url: entry, line: 1 };
    const value = await exports.default;
    if (typeof value !== 'object' || !value || Array.isArray(value)) {
      throw placed(
        new Error('the default export must be the config: export default defineConfig({ … })'),
        at,
      );
    }
    const [json, origin] = copy(value, at, []);
    report({ json, origin, inputs: [...inputs] });
  }

  process.on('uncaughtException', fail);
  run().catch(fail);
}
