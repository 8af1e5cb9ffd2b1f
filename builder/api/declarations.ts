// Joins the declaration files that tsc emits, which have one import or re-export to a line.
import { readFileSync } from 'node:fs';
import path from 'node:path';
import { SDK_ENTRIES } from '../../registry/home.ts';

const LINK = /^(import|export) (?:type )?([\w* ]+?)??(?:, )?(?:\{([^}]*)\})? from '(.+)';\n/gm;
const DECLARATION =
  /^(export )?((?:declare )?(?:abstract )?(?:const|class|function|interface|type) )(\w+)/gm;
const INLINE_IMPORT = /import\(["'](\.[^"']+)["']\)\./g;

const textOf = (file: string) => readFileSync(file.replace(/\.ts$/, '.d.ts'), 'utf8');

function linksOf(file: string) {
  return [...textOf(file).matchAll(LINK)].map(([, kind, whole, list, from = '']) => ({
    isExport: kind === 'export',
    names: list?.split(',').flatMap((name) => name.replace(/\btype /, '').trim() || []),
    whole,
    from: from.startsWith('.') ? path.join(path.dirname(file), from) : from,
  }));
}

function declaredIn(file: string, exported: boolean): string[] {
  return [...textOf(file).matchAll(DECLARATION)].flatMap(([, mark, , name = '']) =>
    Boolean(mark) === exported ? [name] : [],
  );
}

function exportsOf(file: string): string[] {
  const passedOn = linksOf(file).flatMap(({ isExport, names, from }) =>
    isExport ? (names ?? exportsOf(from)) : [],
  );
  return [...declaredIn(file, true), ...passedOn];
}

/** All that `entry` exports, and the types that those use, as one file. `sdk` is the SDK's folder. */
export function joinDeclarations(entry: string, sdk: string): string {
  const reportOf = (file: string) => {
    const subpath = `tsddy/sdk/${path.relative(sdk, file).split(path.sep)[0]}`;
    return SDK_ENTRIES.includes(subpath) ? `./sdk-${path.basename(subpath)}.js` : './sdk.js';
  };
  // The report of `tsddy/sdk` stands alone, and the others refer to it.
  const own = entry.startsWith(sdk) ? reportOf(entry) : undefined;
  const isForeign = (file: string) =>
    !path.isAbsolute(file) ||
    (file.startsWith(sdk) && own !== './sdk.js' && reportOf(file) !== own);
  const files = new Set([entry]);
  const imports = new Set<string>();
  for (const file of files) {
    for (const { names, whole, from } of linksOf(file)) {
      const source = from.startsWith(sdk) ? reportOf(from) : from;
      if (!isForeign(from)) files.add(from);
      else
        for (const what of [
          ...(whole ? [whole] : []),
          ...(names ?? []).map((name) => `{ ${name} }`),
        ])
          imports.add(`import type ${what} from '${source}';\n`);
    }
  }

  const published = new Set(exportsOf(entry));
  const taken = new Set([...files].flatMap((file) => declaredIn(file, true)));
  const parts = [...files].sort().map((file) => {
    let text = textOf(file)
      .replace(LINK, '')
      .replace(/^(export \{\}| +#private);\n/gm, '')
      .replace(INLINE_IMPORT, (_, from) => {
        const source = path.join(path.dirname(file), from);
        return isForeign(source) ? `import('${reportOf(source)}').` : '';
      })
      .replace(
        DECLARATION,
        (_, mark, kind, name) => `${mark && published.has(name) ? mark : ''}${kind}${name}`,
      );
    // Two files may each have a private declaration of one name.
    for (const name of new Set(declaredIn(file, false))) {
      let unique = name;
      while (taken.has(unique)) unique += '_';
      taken.add(unique);
      // A name before a colon is a property's, unless it is being declared.
      text = text.replace(new RegExp(`(?<=const )${name}\\b|\\b${name}\\b(?!\\??:)`, 'g'), unique);
    }
    return text;
  });
  return `${[...imports].sort().join('')}${parts.join('')}export {};\n`;
}
