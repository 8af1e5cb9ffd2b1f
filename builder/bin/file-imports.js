// Lets Node import files as text or bytes, as a build does.
import { readFileSync } from 'node:fs';

/** What a file is imported as when the import does not say. A library's files are left to Node. */
function typeByName({ pathname }) {
  if (/\.(html|css|svg|txt)$/.test(pathname)) return 'text';
  if (pathname.includes('/node_modules/')) return undefined;
  return pathname.endsWith('.wasm') ? 'bytes' : pathname.endsWith('.json') ? 'json' : undefined;
}

const EXPRESSIONS = {
  text: (content) => JSON.stringify(new TextDecoder().decode(content)),
  bytes: (content) => `Uint8Array.fromBase64('${content.toString('base64')}')`,
};

/** A `load` hook. */
export function loadFile(url, context, next) {
  if (!url.startsWith('file:')) return next(url, context);
  const type = context.importAttributes?.type ?? typeByName(new URL(url));
  if (type === 'json') return next(url, { ...context, importAttributes: { type } });
  if (!Object.hasOwn(EXPRESSIONS, type)) return next(url, context);
  const value = EXPRESSIONS[type](readFileSync(new URL(url)));
  const source = `const value = ${value}; export { value as default, value as 'module.exports' };`;
  return { format: 'module', source, shortCircuit: true };
}
