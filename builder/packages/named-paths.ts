// Reads from source code which files it will open, as far as literals say so.
import { readFileSync, statSync } from 'node:fs';
import path from 'node:path';
import { listFiles } from './snapshot.ts';

/** Code that asks where its own file lies. */
export const ASKS_FOR_PLACE =
  /\b(__dirname|__filename|require\.resolve|createRequire|import\.meta(?!\.(main|env|hot)\b))\b/;

const LITERAL = String.raw`(?:'[^'\n]*'|"[^"\n]*"|\x60[^\x60$\n]*\x60)`;
/** Stands in the text for an expression whose value is known. */
const KNOWN = String.raw`§(\d+)§`;
const QUALIFIER = String.raw`(?:[\w$]+\.)*`;

const literalsIn = (text: string) =>
  [...text.matchAll(new RegExp(LITERAL, 'g'))].map(([literal]) => literal.slice(1, -1));

export const withoutComments = (code: string): string =>
  code.replace(/^\s*\/\*[^]*?\*\/|(?<=^|\s)\/\/.*/gm, '');

/** The folder that the start of a path, such as `data/tile-`, is certain to lead through. */
const certainPart = (start: string) => start.replace(/[^/\\]*$/, '');

/**
 * The paths that code makes from its own place, as by `join(__dirname, 'views')` or
 * `new URL('a.bin', import.meta.url)`. Where a path ends in a variable, it is the folder before that.
 */
export function namedPaths(file: string, code: string): string[] {
  if (!ASKS_FOR_PLACE.test(code)) return [];
  const values = [file, path.dirname(file)];
  const known = (value: string) => `§${values.push(value) - 1}§`;
  const at = (index = '') => values[Number(index)] ?? '';
  const fromUrl = (relative = '', base = '') =>
    /^([a-z]+:|\/)/i.test(relative)
      ? ''
      : known(path.join(certainPart(at(base)), relative, relative.endsWith('.') ? '/' : ''));
  const rules: [string, (...groups: string[]) => string][] = [
    [String.raw`${QUALIFIER}fileURLToPath\(\s*${KNOWN},?\s*\)`, (base) => known(at(base))],
    [String.raw`${KNOWN}\.(?:pathname|href)\b`, (base) => known(at(base))],
    [String.raw`${QUALIFIER}dirname\(\s*${KNOWN},?\s*\)`, (base) => known(path.dirname(at(base)))],
    [
      String.raw`new URL\(\s*(${LITERAL})\s*,\s*${KNOWN},?\s*\)`,
      (relative, base) => fromUrl(relative.slice(1, -1), base),
    ],
    [
      String.raw`new URL\(\s*['"\x60]([^'"\x60$\n]*)(?:['"]\s*\+|\$\{)[^§\n]*,\s*${KNOWN},?\s*\)`,
      (start, base) => fromUrl(certainPart(start), base),
    ],
    [
      String.raw`${QUALIFIER}(?:join|resolve)\(\s*${KNOWN}((?:\s*,\s*${LITERAL})+)(,?\s*\)|\s*,)`,
      (base, rest, end) =>
        known(path.join(at(base), ...literalsIn(rest))) + (end.endsWith(')') ? '' : '…'),
    ],
    [
      String.raw`${QUALIFIER}(?:join|resolve)\(\s*${KNOWN}\s*,\s*['"\x60]([^'"\x60$\n]*)(?:['"]\s*\+|\$\{)`,
      (base, start) => `${known(path.join(at(base), certainPart(start)))}…`,
    ],
    [
      String.raw`${KNOWN}((?:\s*\+\s*${LITERAL})+)(\s*\+)?`,
      (base, rest, more) => {
        const whole = at(base) + literalsIn(rest).join('');
        return more ? `${known(certainPart(whole))}…` : known(whole);
      },
    ],
    [
      String.raw`\x60\$\{${KNOWN}\}([^\x60$\n]*)(\x60|\$)`,
      (base, rest, end) =>
        end === '$' ? `${known(certainPart(at(base) + rest))}…` : known(at(base) + rest),
    ],
  ];
  let text = withoutComments(code)
    .replaceAll('§', '')
    // A call on the spot, and one as compilers write it for an imported function.
    .replace(/\brequire\(['"](?:node:)?(path|url)['"]\)(?=\.)|\(0, ([\w$.]+)\)(?=\()/g, '$1$2')
    .replace(/\b(__filename|import\.meta\.(url|filename))\b/g, '§0§')
    .replace(/\b(__dirname|import\.meta\.dirname)\b/g, '§1§');
  for (let before = ''; before !== text;) {
    before = text;
    for (const [pattern, value] of rules)
      text = text.replace(new RegExp(`(?<![\\w$.])${pattern}`, 'g'), (_whole, ...groups) =>
        value(...groups),
      );
    const constants = new RegExp(String.raw`\bconst ([\w$]+)(?:: \w+)? = (${KNOWN})(?=;|$)`, 'gm');
    for (const [, name = '', value = ''] of text.matchAll(constants))
      text = text.replace(
        new RegExp(`(?<![\\w$./'"-])${RegExp.escape(name)}(?![\\w$/'"-])`, 'g'),
        value,
      );
  }
  const found = [...text.matchAll(new RegExp(KNOWN, 'g'))].map(([, index]) =>
    path.resolve(at(index)),
  );
  return [...new Set(found)].filter(
    (each) => !`${file}${path.sep}`.startsWith(path.join(each, path.sep)),
  );
}

function stat(file: string) {
  try {
    return statSync(file);
  } catch {
    // A literal may be anything, such as a path through a file or one that is too long.
    return undefined;
  }
}

/** The files at and below `namedPaths`, and those beside the code whose names it has. No hidden ones. */
function namedFiles(file: string, code: string): string[] {
  if (!ASKS_FOR_PLACE.test(code)) return [];
  const folder = path.dirname(file);
  const isShown = (name: string) => !/(^|[/\\])(\.[^.]|node_modules($|[/\\]))/.test(name);
  const mentioned = literalsIn(withoutComments(code))
    .filter((name) => /^[\w-]{1,200}(\.\w+)+$/.test(name))
    .map((name) => path.join(folder, name))
    .filter((each) => stat(each)?.isFile());
  return [...namedPaths(file, code), ...mentioned].flatMap((each) => {
    if (!isShown(path.relative(folder, each)) || !stat(each)) return [];
    if (!stat(each)?.isDirectory()) return [each];
    return listFiles(each, isShown).map((name) => path.join(each, name));
  });
}

const RELATIVE_IMPORT = /(?<=\b(?:from|import|require)\s*\(?\s*['"])\.\.?\/[^'"\n]+/g;

/**
 * What some sources need at run time without importing it: the files that they name, what the scripts
 * among those import, as a worker does, and the libraries that any of them has the name of.
 */
export function namedBy(sources: Iterable<string>, libraries: readonly string[]) {
  const files = new Set(sources);
  const literals = new Set<string>();
  for (const file of files) {
    if (!/\.[cm]?[jt]sx?$/.test(file)) continue;
    const code = readFileSync(file, 'utf8');
    for (const each of namedFiles(file, code)) files.add(each);
    for (const specifier of withoutComments(code).match(RELATIVE_IMPORT) ?? []) {
      const start = path.join(path.dirname(file), specifier);
      const found = ['', '.js', '.json', '/index.js'].find((end) => stat(start + end)?.isFile());
      if (found !== undefined && !specifier.includes('node_modules'))
        files.add(path.join(start + found));
    }
    for (const name of libraries) {
      if (new RegExp(`['"]${RegExp.escape(name)}['"/]`).test(code)) literals.add(name);
    }
  }
  // A build brings its own tsddy.
  return { files: [...files], libraries: [...literals].filter((name) => name !== 'tsddy') };
}
