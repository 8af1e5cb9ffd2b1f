// Loads as much of the config as can be loaded. Faults are found by trying, since the line that an
// error names need not be the one to blame: of two sites with one address, both are right alone.
import { mkdir, rename, writeFile } from 'node:fs/promises';
import path from 'node:path';
import type { Config, ConfigAdapter, Context, ModuleConfig } from 'tsddy/sdk';
import { headingOf, merged, sectionOf, textOf, type Directive } from './caddyfile.ts';
import { guardsOthers } from './guards.ts';
import type { Origin } from './inventory.ts';
import type { Options } from './options.ts';

/** A top-level block of one origin, which is loaded or left out as a whole. */
export interface Part {
  readonly origin: Origin;
  readonly block: Directive;
  /** It is from the base Caddyfile or a Swarm config, and not from labels. */
  readonly isBase: boolean;
  /** Its origin has a label that cannot be read, so it is never loaded. */
  readonly isSketch?: boolean;
}

/** A part, and how it stood at the last update. */
interface Candidate extends Part {
  readonly key: string;
  readonly text: string;
  readonly standing: number;
}

/** Where two parts conflict, the one that stands higher in this list stays. */
const STANDING = { running: 1, changed: 2, new: 3, refused: 4 };

/** Without them, sites might ask the wrong CA or trust the wrong proxies. */
const isBaseOptions = ({ isBase, block }: Part) => isBase && sectionOf(block) === 0;

const isSite = ({ block }: Part) =>
  sectionOf(block) === 2 && !/^(&\(|import )/.test(headingOf(block));

/**
 * The largest set of parts that passes `trial`, with those of lower rank preferred. Halving finds
 * a fault among n parts in about 2 log n tries. `faults` gets the reason for each of the others.
 */
async function passing(
  parts: readonly Candidate[],
  rankOf: (part: Candidate) => number,
  trial: (parts: Candidate[]) => Promise<void>,
  faults: Map<Part, unknown>,
): Promise<Candidate[]> {
  const queue = parts.toSorted(
    (a, b) =>
      rankOf(a) - rankOf(b) ||
      sectionOf(a.block) - sectionOf(b.block) ||
      a.origin.created - b.origin.created,
  );
  const accepted: Candidate[] = [];
  let mayHaveHelped = false;
  let hasRefused = false;

  /** Resolves to whether all were accepted. `failure` is how the group is known to fail. */
  async function add(group: Candidate[], failure?: unknown): Promise<boolean> {
    failure ??= await trial([...accepted, ...group]).catch((error: unknown) => error);
    const [first] = group;
    if (failure === undefined) {
      accepted.push(...group);
      for (const part of group) faults.delete(part);
      mayHaveHelped ||= hasRefused && !group.every(isSite);
    } else if (first && group.length === 1) {
      if (isBaseOptions(first)) throw failure;
      faults.set(first, failure);
      hasRefused = true;
    } else {
      // Ranks are split first, so that no trial leaves out what is running unless that is at fault.
      const ranks = group.map(rankOf);
      const middle = ranks.indexOf(ranks.at(-1) ?? 0) || group.length >> 1;
      const isInRest = await add(group.slice(0, middle));
      await add(group.slice(middle), isInRest ? failure : undefined);
    }
    return failure === undefined;
  }

  // A site may have failed for want of a snippet or an option that was accepted after it.
  for (let left = queue; left.length > 0; left = left.filter((part) => faults.has(part))) {
    mayHaveHelped = hasRefused = false;
    await add(left);
    if (!mayHaveHelped) break;
  }
  return accepted;
}

/**
 * Labels must not be served without what a file says of the same site, such as its password, nor
 * without a guard that other labels give it.
 */
function withoutOrphans(some: readonly Candidate[], all: readonly Candidate[]): Candidate[] {
  const taken = new Set(some);
  const sites = Map.groupBy(some, ({ block }) => headingOf(block));
  const isNeeded = (part: Candidate) => {
    const others = sites.get(headingOf(part.block))?.map(({ block }) => block) ?? [];
    return part.isBase || (sectionOf(part.block) > 0 && guardsOthers(part.block, others));
  };
  const missing = all.filter((part) => !taken.has(part) && isNeeded(part));
  const headings = new Set(missing.map(({ block }) => headingOf(block)));
  return all.filter(
    (part) => taken.has(part) && (part.isBase || !headings.has(headingOf(part.block))),
  );
}

interface Outcome {
  readonly config: Config;
  /** Why each part that is left out has failed. */
  readonly faults: ReadonlyMap<Part, unknown>;
}

export class Loader {
  readonly #ctx: Context;
  readonly #options: Options;
  readonly #adapt: NonNullable<ConfigAdapter['statements']>['adapt'];
  /** The text of each part of the last update, by its key. */
  #running = new Map<string, string>();
  #refused = new Map<string, string>();
  #last?: { input: string; until: number; outcome: Outcome };
  #loadedJson = '';
  #savedText?: string;

  constructor(ctx: Context, options: Options, syntax: NonNullable<ConfigAdapter['statements']>) {
    this.#ctx = ctx;
    this.#options = options;
    this.#adapt = syntax.adapt;
  }

  /** What runs until the first update. It opens no port, since labels may turn the admin API off. */
  get idleConfig(): Config {
    const admin = { disabled: true, config: { persist: false } };
    return this.#completed({
      json: { admin, workers: 0, logging: { logs: { default: { exclude: ['admin'] } } } },
    });
  }

  async update(parts: readonly Part[]): Promise<Outcome> {
    const all = parts.map((part) => this.#candidateOf(part));
    const input = JSON.stringify(all.map(({ key, text, isSketch }) => [key, text, isSketch]));
    // The same blocks may still give something new, as when an imported file has changed or a port
    // has become free. That is worth a look at each poll, but not at each event.
    if (input === this.#last?.input && performance.now() < this.#last.until)
      return this.#last.outcome;
    const until = performance.now() + this.#options.pollingInterval / 2;
    const outcome = await this.#loadBest(all);
    this.#last = { input, until, outcome };
    return outcome;
  }

  async #loadBest(all: Candidate[]): Promise<Outcome> {
    const faults = new Map<Part, unknown>();
    const blocksOf = (some: Candidate[]) => merged(some.map(({ block }) => block));
    const adapt = async (some: Candidate[]) =>
      this.#completed(await this.#adapt(blocksOf(some), this.#options.baseFile || 'Caddyfile'));
    let whole: Promise<Config> | undefined;
    const readable = all.filter(({ isSketch }) => !isSketch);
    function configOf(some: Candidate[], among = all) {
      const served = withoutOrphans(some, among);
      return served.length === readable.length ? (whole ??= adapt(served)) : adapt(served);
    }
    // A check serves nobody, and a part that was spared it would have its fault blamed on the guard.
    const checked = (some: Candidate[]) => all.filter((part) => part.isBase || some.includes(part));
    let accepted = readable;
    if (this.#options.leavesOutFaults) {
      // Checking changes nothing. Only a real load shows a port in use or a log that cannot be opened.
      accepted = await passing(
        accepted,
        (part) => (part.isBase ? 0 : part.standing),
        async (some) => this.#check(await configOf(some, checked(some))),
        faults,
      );
      accepted = await passing(
        accepted,
        (part) => (isBaseOptions(part) ? 0 : part.standing),
        async (some) => this.#load(await configOf(some)),
        faults,
      );
    }
    const config = await configOf(accepted);
    await this.#load(config);
    const served = new Set(withoutOrphans(accepted, all));
    for (const part of accepted.filter((each) => !served.has(each))) {
      const lost =
        'a block for this site is left out that is from a Caddyfile, or may hold its guard';
      faults.set(part, new Error(lost));
    }
    const texts = (some: Candidate[]) => new Map(some.map(({ key, text }) => [key, text]));
    this.#running = texts([...served]);
    this.#refused = texts(all.filter((part) => faults.has(part)));
    if (Object(config.json).admin?.config?.persist !== false)
      await this.#save(blocksOf([...served]));
    return { config, faults };
  }

  #candidateOf(part: Part): Candidate {
    const { origin, block, isBase } = part;
    const key = JSON.stringify([origin.id, isBase ? headingOf(block) : block.source.text]);
    const text = textOf([block]);
    const before = this.#running.get(key);
    let standing = before === text ? STANDING.running : STANDING.changed;
    if (before === undefined) standing = STANDING.new;
    if (this.#refused.get(key) === text) standing = STANDING.refused;
    return { ...part, key, text, standing };
  }

  /** Adds what the flags and variables say, where the config is silent. */
  #completed(config: Config): Config {
    const { logLevel, logFormat } = this.#options;
    const json: { admin?: ModuleConfig; logging?: { logs?: Record<string, ModuleConfig> } } =
      Object(config.json);
    const admin = process.env.TSDDY_ADMIN || process.env.CADDY_ADMIN;
    if (admin?.trim().toLowerCase() === 'off' && (json.admin?.listen ?? admin) === admin) {
      json.admin = { config: json.admin?.config, disabled: true };
    }
    if (logLevel || logFormat) {
      const log = (((json.logging ??= {}).logs ??= {}).default ??= {});
      if (logLevel) log.level ??= logLevel.toUpperCase();
      if (logFormat) log.encoder ??= { format: logFormat };
    }
    return config;
  }

  async #check(config: Config): Promise<void> {
    if (JSON.stringify(config.json) === this.#loadedJson) return;
    await this.#ctx.host.inspect(config, () => undefined);
  }

  /** Loads only what differs from its last load, so a change through the admin API lasts till then. */
  async #load(config: Config): Promise<void> {
    const json = JSON.stringify(config.json);
    if (json === this.#loadedJson) return;
    await this.#ctx.host.load(config);
    this.#loadedJson = json;
  }

  async #save(blocks: readonly Directive[]): Promise<void> {
    const { host, log } = this.#ctx;
    const text = textOf(blocks) || '# No container has labels.\n';
    if (text === this.#savedText) return;
    this.#savedText = text;
    const file = path.join(host.directories.config, 'Caddyfile.autosave');
    try {
      await mkdir(path.dirname(file), { recursive: true, mode: 0o700 });
      await writeFile(`${file}.tmp`, text, { mode: 0o600 });
      await rename(`${file}.tmp`, file);
      log.info('loaded the Caddyfile from Docker', { file });
    } catch (error) {
      log.warn('cannot save the Caddyfile from Docker', { file, error });
    }
  }
}
