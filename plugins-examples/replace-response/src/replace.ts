// Each rule is a step that takes bytes and gives bytes. A step holds back only what may turn out to
// be the start of a match, so the result does not depend on where the chunks end.
import {
  ByteCollector,
  collectBytes,
  compilePattern,
  defineTask,
  shareThread,
  type Pattern,
  type WorkOwner,
} from 'tsddy/sdk';
import { decode, encode, endOfCharacters } from './text.ts';

export const MOST_BUFFERED_BYTES = 8 * 2 ** 20;
const RESULT = { limit: 4 * MOST_BUFFERED_BYTES, what: 'the replaced body', status: 500 };
/** In a stream, a regular expression sees this many characters from where a match begins. */
const LONGEST_MATCH = 2048;
/** So much is searched, or put out, before other requests get their turn. */
const SLICE_BYTES = 16 * 1024;
const EMPTY = Buffer.alloc(0);

/** A replacement with its placeholders filled in. */
export interface Rule {
  readonly search: string | Pattern;
  readonly replacement: string;
}

type Body = AsyncIterable<Buffer> | Iterable<Buffer>;
type Step = (chunk: Buffer, isLast: boolean) => Iterable<Buffer>;

function textStep(search: Buffer, replacement: Buffer): Step {
  let held: Buffer = EMPTY;
  return function* (chunk, isLast) {
    const bytes = held.length > 0 ? Buffer.concat([held, chunk]) : chunk;
    let done = 0;
    for (let at; (at = bytes.indexOf(search, done)) >= 0; done = at + search.length) {
      yield bytes.subarray(done, at);
      yield replacement;
    }
    let cut = isLast ? bytes.length : Math.max(done, bytes.length - search.length + 1);
    while (cut < bytes.length && bytes.compare(search, 0, bytes.length - cut, cut) !== 0) cut++;
    held = Buffer.from(bytes.subarray(cut));
    yield bytes.subarray(done, cut);
  };
}

/** Where the last whole event of an event stream ends. */
const endOfEvents = (text: string) => /^.*(\n\r?\n|\r\r)/s.exec(text)?.[0].length ?? 0;

function patternStep(pattern: Pattern, template: string, hasEvents: boolean): Step {
  let partialCharacter: Buffer = EMPTY;
  /** What is held back, after one character that is out already and that `^` and `\b` look at. */
  let text = '';
  let from = 0;
  let followsMatch = false;
  return function* (chunk, isLast) {
    const bytes = Buffer.concat([partialCharacter, chunk]);
    const end = isLast ? bytes.length : endOfCharacters(bytes);
    partialCharacter = Buffer.from(bytes.subarray(end));
    text += decode(bytes.subarray(0, end));
    // Waiting for twice the reach keeps a run of tiny chunks from being searched again and again.
    let settled = text.length > 2 * LONGEST_MATCH ? text.length - LONGEST_MATCH : 0;
    if ((text.codePointAt(settled - 1) ?? 0) > 0xffff) settled--;
    if (hasEvents) settled = Math.max(settled, endOfEvents(text));
    if (isLast) settled = Infinity;
    if (settled <= from) return;

    let done = from;
    for (const match of pattern.findAll(text, from)) {
      const length = match.groups[0]?.length ?? 0;
      if (match.index >= settled) break;
      // As in Go, an empty match right after another match does not count.
      if (length === 0 && match.index === from && followsMatch) continue;
      yield encode(text.slice(done, match.index) + match.expand(template));
      done = match.index + length;
    }
    const cut = Math.max(done, settled);
    yield encode(text.slice(done, cut));
    followsMatch = done === cut;
    text = text.slice(cut - 1);
    from = 1;
  };
}

async function* run(step: Step, body: Body, owner?: WorkOwner): AsyncGenerator<Buffer> {
  const output = new ByteCollector();
  function* take() {
    const bytes = Buffer.concat(output.take());
    if (bytes.length > 0) yield bytes;
  }
  async function* feed(chunk: Buffer, isLast: boolean) {
    for (const piece of step(chunk, isLast)) {
      output.add(piece);
      if (output.size < SLICE_BYTES) continue;
      yield* take();
      await shareThread(owner);
    }
    yield* take();
    await shareThread(owner);
  }
  for await (const chunk of body) {
    for (let at = 0; at < chunk.length; at += SLICE_BYTES) {
      yield* feed(chunk.subarray(at, at + SLICE_BYTES), false);
    }
  }
  yield* feed(EMPTY, true);
}

export function replaceInStream(
  body: AsyncIterable<Buffer>,
  rules: readonly Rule[],
  { owner, hasEvents = false }: { owner?: WorkOwner; hasEvents?: boolean } = {},
): AsyncIterable<Buffer> {
  return rules.reduce((source, { search, replacement }) => {
    const step =
      typeof search === 'string'
        ? textStep(Buffer.from(search), Buffer.from(replacement))
        : patternStep(search, replacement, hasEvents);
    return run(step, source, owner);
  }, body);
}

function replacePattern(body: Buffer, pattern: Pattern, template: string): Buffer {
  const result = new ByteCollector(RESULT);
  try {
    for (const piece of patternStep(pattern, template, false)(body, true)) result.add(piece);
    return result.bytes();
  } finally {
    result.clear();
  }
}

/** A match may be as long as the body, so the search cannot be sliced. */
const replaceInPool = defineTask(
  { url: import.meta.url, what: 'replacing a regular expression', timeout: 30_000 },
  async ({ body, source, template }: { body: Uint8Array; source: string; template: string }) =>
    replacePattern(asBuffer(body), await compilePattern(source), template),
);

const asBuffer = (bytes: Uint8Array) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

export async function replaceInWhole(whole: Buffer, rules: readonly Rule[], owner?: WorkOwner) {
  let body = whole;
  for (const { search, replacement: template } of rules) {
    if (typeof search === 'string') {
      const step = textStep(Buffer.from(search), Buffer.from(template));
      body = await collectBytes(run(step, [body], owner), RESULT);
    } else if (body.length > 4 * SLICE_BYTES) {
      body = asBuffer(await replaceInPool({ body, source: search.source, template }, { owner }));
    } else {
      await shareThread(owner);
      body = replacePattern(body, search, template);
    }
  }
  return body;
}
