import { addUp, type ModuleConfig } from '../../../sdk/index.ts';
import { isEmpty, unlessEmpty } from './json.ts';
import type { Line } from './reading/line.ts';
import { add, set, type Readers } from './reading/readers.ts';

/** Which requests a `log` directive takes. */
export interface SiteLog {
  /** Empty where they go to the default log. */
  name: string;
  hostnames?: string[];
  no_hostname?: boolean;
}

interface Log extends ModuleConfig {
  level?: string;
  include?: string[];
  exclude?: string[];
}

function readInterval(line: Line): number {
  if (!/^[1-9]\d*$/.test(line.peek()?.text ?? '')) return line.duration();
  line.warn('an interval without a unit is in nanoseconds; write it like 1s');
  return line.integer();
}

const samplingReaders = {
  interval: set('interval', readInterval),
  first: set('first', (line) => line.integer()),
  thereafter: set('thereafter', (line) => line.integer()),
};

const single =
  (key: string, read: (line: Line) => unknown): Readers<Log>[string] =>
  (line, log) => {
    if (log[key] !== undefined) line.warn(`this replaces the earlier ${line.name} of the same log`);
    log[key] = read(line);
  };

const shared: Readers<Log> = {
  output: single('writer', (line) => line.module('logging.writers')),
  format: single('encoder', (line) => line.module('logging.encoders')),
  core: single('core', (line) => line.module('logging.cores')),
  level: single('level', (line) => line.arg('level')),
  sampling: single('sampling', (line) => line.fill({}, samplingReaders)),
};

const globalReaders = { ...shared, include: add('include'), exclude: add('exclude') };

/** The logs of a Caddyfile, from its global options and its sites. */
export class Logs {
  readonly #logs = new Map<string, Log>();
  readonly #globalNames = new Set<string>();
  #numbered = 0;

  /** Reads the global option `log [<name>] { … }`. */
  readOption(line: Line): void {
    const name = line.optionalArg() ?? 'default';
    if (this.#globalNames.has(name)) throw line.error(`the log "${name}" is defined twice`);
    this.#globalNames.add(name);
    const log = line.fill(line.mark<Log>({}), globalReaders);
    if (!isEmpty(log)) this.#logs.set(name, log);
  }

  /** Reads the directive `log [<name>] { … }`. */
  readDirective(line: Line): SiteLog {
    const site: SiteLog = { name: line.optionalArg() ?? '' };
    const log = line.fill(line.mark<Log>({}), {
      ...shared,
      hostnames: (each) => (site.hostnames = addUp(site.hostnames, each.args(1))),
      no_hostname: () => (site.no_hostname = true),
    });
    if (isEmpty(log)) return site;
    site.name ||= `log${this.#numbered++}`;
    log.include = [`http.log.access.${site.name}`];
    if (site.name === 'default' && this.#logs.has('default')) {
      line.warn('this block has no effect: the log "default" is defined already');
    } else this.#logs.set(site.name, log);
    return site;
  }

  /** The `logging` config. What a named log takes is kept out of the default one. */
  build(debug: boolean): ModuleConfig | undefined {
    const main: Log = this.#logs.get('default') ?? {};
    const others = [...this.#logs.values()].filter((log) => log !== main);
    if (debug) for (const log of [main, ...others]) log.level ??= 'DEBUG';
    const taken = others.flatMap(({ include = [] }) => include);
    if (taken.length > 0) main.exclude = [...new Set(taken.concat(main.exclude ?? []))].sort();
    const logs = { ...Object.fromEntries(this.#logs), default: unlessEmpty(main) };
    return unlessEmpty({ logs: unlessEmpty(logs) });
  }
}
