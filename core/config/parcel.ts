// A config as it goes to the workers. Its deferred parts are cut out and lie as text in memory that
// all threads share, so a part costs a worker next to nothing until it is needed there.
import type { ConfigPath } from '../../sdk/index.ts';
import { isObject, piecesOf, type Piece } from './tree.ts';

export interface Parcel {
  /** The config, with a stub in place of each deferred part. */
  readonly pieces: readonly Piece[];
  /** For each deferred part, the JSON of its path and its config. */
  readonly parts?: SharedArrayBuffer;
}

/** Says which bytes of `parts` it stands for. No config that is loaded has this key any more. */
interface Stub {
  readonly '@id': readonly [start: number, end: number];
}

export const isStub = (value: unknown): value is Stub => isObject(value) && '@id' in value;

/** `deferred` has the paths of the parts to cut out, each before that of a part around it. */
export function packConfig(text: string, deferred: readonly ConfigPath[]): Parcel {
  const root: object = JSON.parse(text);
  const texts: string[] = [];
  let length = 0;
  for (const path of deferred) {
    const holder = path.slice(0, -1).reduce((at, step) => at?.[step], Object(root));
    const key = path.at(-1) ?? '';
    // A schema's default is not in the text, and one part may have been loaded twice.
    if (holder?.[key] === undefined || isStub(holder[key])) continue;
    const part = JSON.stringify([path, holder[key]]);
    texts.push(part);
    holder[key] = { '@id': [length, (length += Buffer.byteLength(part))] } satisfies Stub;
  }
  if (length === 0) return { pieces: piecesOf(root) };
  const bytes = Buffer.from(new SharedArrayBuffer(length));
  texts.reduce((at, part) => at + bytes.write(part, at), 0);
  return { pieces: piecesOf(root), parts: bytes.buffer };
}

/** The part that a stub stands for, and where it stands. */
export function unpackPart(stub: Stub, parts: SharedArrayBuffer): [ConfigPath, unknown] {
  return JSON.parse(Buffer.from(parts).toString('utf8', ...stub['@id']));
}
