import { isUtf8 } from 'node:buffer';

export const SCRIPT_HEADER = '#!/usr/bin/env node\n// tsddy, built by tsbuild.\n';

const VERSION_CHECK = `if (Number.parseInt(process.versions.node) < 26) {
  console.error('Error: this script needs Node 26 or later, not ' + process.version);
  process.exit(1);
}\n`;

/** One character beyond Latin-1 would double the memory that the whole script takes. */
const toAscii = (json: string) =>
  json.replace(/[^\0-\x7f]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);

/** A build as one script. `loader` takes the assets from the variable `assets`. */
export function scriptOf(assets: ReadonlyMap<string, Buffer>, loader: string): string {
  const entries = [...assets].map(([name, content]) => {
    const value =
      isUtf8(content) && !content.includes(0) ? content.toString() : [content.toString('base64')];
    return toAscii(`${JSON.stringify(name)}: ${JSON.stringify(value)},\n`);
  });
  return `${SCRIPT_HEADER}${VERSION_CHECK}const assets = {\n${entries.join('')}};\n${loader}`;
}
