// All that a template does to, or learns from, the world outside it. Effects happen on the thread
// that serves the request, wherever the template runs, so what they take and give is plain data.
import {
  placeholderText,
  type MaybePromise,
  type TemplateJob,
  type WorkOwner,
} from '../../../../sdk/index.ts';
import { readFile, tryStat } from '../../files/content.ts';
import { namesIn, sortInSlices } from '../../files/folders.ts';
import { hold, SMALL_BYTES } from '../../files/memory.ts';
import { run, wait, type Steps } from '../../files/steps.ts';
import { MOST_TEXT } from './limits.ts';
import { isRendered } from './marks.ts';
import { fromPlain, toPlain } from './values/plain.ts';
import { compareText } from './values/value.ts';

const MOST_FORM_BYTES = 10 * 1024 * 1024;
/** What a file's name takes in a list, about. */
const NAME_BYTES = 64;
/** Of all that one response's templates read, which is held until it is rendered. */
const MOST_READ_BYTES = 4 * MOST_TEXT;
const NOT_FOR_SUBREQUESTS = /^(range|if-.*|content-length|expect|upgrade|connection)$/;

/** The effects that one response's templates can have. */
class Effects {
  readonly #job: TemplateJob;
  readonly #owner: WorkOwner;
  #files: Map<string, Uint8Array | undefined> | undefined;
  #bytesRead = 0;
  /** Undefined once the rendering is over. */
  #releases: (() => void)[] | undefined = [];

  constructor(job: TemplateJob, owner: WorkOwner) {
    this.#job = job;
    this.#owner = owner;
  }

  *readFile(path: string): Steps<Uint8Array | undefined> {
    const files = (this.#files ??= new Map());
    if (files.has(path)) return files.get(path);
    const bytes = yield* readFile(this.#job.fileSystem, path, MOST_TEXT, this.#owner);
    return files.getOrInsert(path, bytes && this.#keep(bytes));
  }

  *stat(path: string) {
    const info = yield* tryStat(this.#job.fileSystem, path);
    if (!info) return undefined;
    const { size, modified, isDirectory, mode } = info;
    return { size, modified, isDirectory, mode };
  }

  *listFiles(path: string) {
    const names = yield* namesIn(this.#job.fileSystem, path, () => true, this.#owner);
    this.#count(names.length * NAME_BYTES);
    return yield* sortInSlices(names, compareText, this.#owner);
  }

  *subrequest(uri: string) {
    const { request } = this.#job;
    const headers = request.headers.clone();
    headers.deleteWhere((name) => NOT_FOR_SUBREQUESTS.test(name));
    headers.set('Accept-Encoding', 'identity');
    const { status, body } = yield* wait(request.subrequest({ uri, headers }, MOST_TEXT));
    return { status, body: this.#keep(body), isRendered: isRendered(headers) };
  }

  *readForm() {
    return yield* wait(this.#job.request.bytes(MOST_FORM_BYTES));
  }

  *callPlugin(name: string, args: unknown[]) {
    const result = yield* wait(this.#job.functions.get(name)?.(this.#job, ...args));
    // A function that returns nothing is called for its effect.
    return toPlain(fromPlain(result ?? ''));
  }

  placeholder(name: string): string {
    const text = placeholderText(this.#job.placeholder(name));
    this.#count(text.length);
    return text;
  }

  cookie(name: string): string | undefined {
    return this.#job.request.cookie(name);
  }

  /** As on the wire. */
  responseHeaders(): string[] {
    return [...this.#job.responseHeaders.toWire()];
  }

  responseHeader(name: string): string[] {
    return this.#job.responseHeaders.getAll(name);
  }

  changeHeader(how: 'set' | 'append' | 'delete', name: string, value = '') {
    this.#job.responseHeaders[how](name, value);
  }

  close(): void {
    for (const release of this.#releases ?? []) release();
    this.#releases = undefined;
  }

  #count(bytes: number): void {
    this.#bytesRead += bytes;
    if (this.#bytesRead <= MOST_READ_BYTES) return;
    throw new Error(`the template reads over ${MOST_READ_BYTES} bytes`);
  }

  #keep(bytes: Uint8Array): Uint8Array {
    this.#count(bytes.length);
    if (this.#bytesRead > SMALL_BYTES) this.#releases?.push(hold(bytes, 'what a template reads'));
    return bytes;
  }
}

export type EffectName = Exclude<keyof Effects, 'close'>;
export type EffectArguments<Name extends EffectName> = Parameters<Effects[Name]>;
export type EffectResult<Name extends EffectName> =
  ReturnType<Effects[Name]> extends Steps<infer Result> ? Result : ReturnType<Effects[Name]>;

/** The `position`th effect of a run. */
export type Question = readonly [position: number, name: EffectName, args: readonly unknown[]];

const isSteps = (value: unknown): value is Steps<unknown> => value instanceof Iterator;

/** Lets each effect happen once, however often the template is run from the top. */
export class Journal {
  readonly #effects: Effects;
  readonly #outcomes: (PromiseSettledResult<unknown> | Promise<void>)[] = [];

  constructor(job: TemplateJob, owner: WorkOwner) {
    this.#effects = new Effects(job, owner);
  }

  /** What the effect gave, or throws what it threw. While it is under way, a promise of its end. */
  answer([position, name, args]: Question): MaybePromise<unknown> {
    const outcome = (this.#outcomes[position] ??= this.#begin(position, name, args));
    if (outcome instanceof Promise) return outcome;
    if (outcome.status === 'rejected') throw outcome.reason;
    return outcome.value;
  }

  close(): void {
    this.#effects.close();
  }

  #begin(position: number, name: EffectName, args: readonly unknown[]) {
    try {
      const begun = Reflect.apply(this.#effects[name], this.#effects, args);
      const value = isSteps(begun) ? run(begun) : begun;
      if (!(value instanceof Promise)) return { status: 'fulfilled', value } as const;
      return Promise.allSettled([value]).then(([end]) => void (this.#outcomes[position] = end));
    } catch (reason) {
      return { status: 'rejected', reason } as const;
    }
  }
}
