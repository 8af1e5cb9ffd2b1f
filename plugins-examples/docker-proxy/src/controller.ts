import { readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  ConfigError,
  decodeText,
  messageOf,
  timerDelay,
  type Context,
  type SourcePosition,
} from 'tsddy/sdk';
import { blocksOfFile, headingOf, type Directive } from './caddyfile.ts';
import { Inventory, type Origin } from './inventory.ts';
import { blocksOfLabels, type Languages } from './labels.ts';
import type { Loader, Part } from './loader.ts';
import type { Options } from './options.ts';
import { Problems } from './problems.ts';

/** How long the start waits for the other engines once one has answered. */
const STRAGGLER_MS = 5000;

/** Labels have no lines, so their positions hold the label's name. */
const placeOf = ({ file, line, text }: SourcePosition) =>
  /^(container|service) /.test(file) ? `${file}, label ${text}` : `${file}:${line}`;

function explain(error: unknown): string {
  if (!(error instanceof ConfigError)) return messageOf(error);
  const { source, message, hint } = error;
  return `${source ? `${placeOf(source)}: ` : ''}${message}${hint ? `; ${hint}` : ''}`;
}

/** The order in which Docker lists containers, and in which the original merges their upstreams. */
const newestFirst = (a: Origin, b: Origin) => b.created - a.created || (a.name < b.name ? -1 : 1);

/** Keeps the server's config in step with Docker. */
export class Controller {
  readonly #ctx: Context;
  readonly #options: Options;
  readonly #languages: Languages;
  readonly #loader: Loader;
  readonly #problems: Problems;
  readonly #inventories: Inventory[];
  readonly #stopping = new AbortController();
  #base: Directive[] | undefined;

  constructor(ctx: Context, options: Options, languages: Languages, loader: Loader) {
    this.#ctx = ctx;
    this.#options = options;
    this.#languages = languages;
    this.#loader = loader;
    this.#problems = new Problems(ctx.log);
    this.#inventories = options.engines.map((address) => new Inventory(address, options, ctx.log));
    ctx.host.watch({ stopping: () => this.#stopping.abort() });
  }

  /** Loads the first config and goes on following. Rejects if no engine answers, or if the base is unusable. */
  async start(): Promise<void> {
    const { signal } = this.#stopping;
    try {
      const answers = this.#inventories.map((each) => each.refresh(signal));
      await Promise.any(answers).catch(({ errors }: AggregateError) => {
        const hint = 'mount its socket, or name it with DOCKER_HOST or --docker-sockets';
        throw new ConfigError(`cannot reach Docker: ${errors.map(messageOf).join('; ')}`, { hint });
      });
      await Promise.race([Promise.allSettled(answers), sleep(STRAGGLER_MS, 0, { ref: false })]);
      await this.#update();
      this.#follow();
    } catch (cause) {
      if (!signal.aborted) throw new Error(explain(cause), { cause });
    }
  }

  /** Updates after events and at intervals, until the server stops. */
  #follow(): void {
    let updates = Promise.resolve();
    let isQueued = false;
    const update = () => {
      if (isQueued) return;
      isQueued = true;
      updates = updates.then(() => {
        isQueued = false;
        return this.#updateOrReport();
      });
    };
    for (const inventory of this.#inventories) void this.#followEngine(inventory, update);
  }

  /** Each engine is asked by itself, so that one that hangs delays no other. */
  async #followEngine(inventory: Inventory, update: () => void): Promise<void> {
    const { pollingInterval, throttleInterval } = this.#options;
    const { engine, problems } = inventory;
    const { signal } = this.#stopping;
    let changed = new AbortController();
    void engine.follow(() => changed.abort(), this.#ctx.log, signal);
    for (let retry = 0; !signal.aborted;) {
      const wait = timerDelay(Math.min(retry || Infinity, pollingInterval));
      await sleep(wait, undefined, { signal: changed.signal, ref: false }).catch(() =>
        sleep(timerDelay(throttleInterval), undefined, { ref: false }),
      );
      changed = new AbortController();
      try {
        await inventory.refresh(signal);
        retry = 0;
      } catch (error) {
        if (signal.aborted) return;
        const fields = { engine: engine.host, error: messageOf(error) };
        problems.report('error', 'cannot ask Docker; keeping the sites that it had', fields);
        // The event that led here will not come again.
        retry = 2 * retry || 500;
      }
      update();
    }
  }

  async #updateOrReport(): Promise<void> {
    await this.#update().catch((error: unknown) => {
      if (this.#stopping.signal.aborted) return;
      const message = 'cannot load the changes; the config stays as it was';
      this.#problems.report('error', message, { error: explain(error) });
    });
  }

  async #update(): Promise<void> {
    const problems = this.#problems;
    problems.nextRound();
    const { config, faults } = await this.#loader.update(await this.#parts());
    for (const [{ origin, block }, error] of faults) {
      const fields = { of: origin.name, block: headingOf(block) || 'global options' };
      problems.report('error', 'a block is left out', { ...fields, error: explain(error) });
    }
    for (const { message, source } of config.warnings ?? []) {
      problems.report('warn', message, { at: source && placeOf(source) });
    }
  }

  async #parts(): Promise<Part[]> {
    const { baseFile, labelPrefix } = this.#options;
    const parts: Part[] = [];
    const add = (origin: Origin, isBase: boolean, blocks: readonly Directive[]) => {
      for (const block of blocks) parts.push({ origin, block, isBase });
    };
    const leaveOut = (origin: Origin, error: unknown) => {
      const fields = { of: origin.name, error: explain(error) };
      this.#problems.report('error', 'a config or the labels of a workload are left out', fields);
      return [];
    };
    if (baseFile) add({ name: baseFile, id: '', created: 0 }, true, await this.#readBase());
    for (const config of this.#inventories.flatMap((each) => each.configs).sort(newestFirst)) {
      const reading = Promise.try(() => this.#languages.parse(config.text(), config.name));
      add(config, true, await reading.then(blocksOfFile, (error) => leaveOut(config, error)));
    }
    const ownNetworks = this.#inventories.flatMap((each) => each.ownNetworks ?? []);
    const workloads = this.#inventories.flatMap((each) =>
      each.workloads(ownNetworks, this.#problems),
    );
    for (const workload of workloads.sort(newestFirst)) {
      const reading = blocksOfLabels(workload, labelPrefix, this.#languages);
      try {
        add(workload, false, await reading);
      } catch (error) {
        leaveOut(workload, error);
        const sketch = blocksOfLabels(workload, labelPrefix, this.#languages, { isSketch: true });
        for (const block of await sketch.catch(() => [])) {
          parts.push({ origin: workload, block, isBase: false, isSketch: true });
        }
      }
      if (Object.hasOwn(workload.labels, `${labelPrefix}_controlled_server`)) {
        const message = `${labelPrefix}_controlled_server has no effect: controller mode is not built`;
        this.#problems.report('warn', message, { of: workload.name });
      }
    }
    return parts;
  }

  /** Once it has been read, a file that is missing, half written or empty leaves things as they are. */
  async #readBase(): Promise<Directive[]> {
    const file = this.#options.baseFile;
    try {
      const text = decodeText(await readFile(file), file);
      if (this.#base?.length && text.trim() === '') throw new Error('the file is empty');
      this.#base = blocksOfFile(await this.#languages.parse(text, file));
    } catch (error) {
      if (!this.#base) {
        if (error instanceof ConfigError) throw error;
        throw new ConfigError(`cannot read the base Caddyfile ${file}: ${messageOf(error)}`);
      }
      const message = 'cannot read the base Caddyfile; keeping what it said before';
      this.#problems.report('error', message, { file, error: explain(error) });
    }
    return this.#base;
  }
}
