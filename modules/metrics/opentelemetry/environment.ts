import { unescape } from 'node:querystring';
import { resourceFromAttributes, type Resource } from '@opentelemetry/resources';
import { SDK_INFO } from '@opentelemetry/core';
import { timerDelay, type Context } from '../../../sdk/index.ts';

/** One name, or several of which the first that is set counts. All are without `OTEL_`. */
type Names = string | readonly string[];

/** The `OTEL_*` variables. A value that cannot be used gets a warning, and counts as not set. */
export class Environment {
  readonly #variables: NodeJS.ProcessEnv;
  readonly #warn: (message: string) => void;

  constructor(variables: NodeJS.ProcessEnv, warn: (message: string) => void) {
    this.#variables = variables;
    this.#warn = warn;
  }

  /** The whole name of the variable that counts. */
  nameOf(names: Names): string {
    const all = [names].flat().map((name) => `OTEL_${name}`);
    return all.find((name) => this.#variables[name]?.trim()) ?? all[0] ?? '';
  }

  text(names: Names): string | undefined {
    return this.#variables[this.nameOf(names)]?.trim() || undefined;
  }

  warn(names: Names, problem: string): void {
    this.#warn(`${this.nameOf(names)}: ${problem}`);
  }

  /** One of `built`, the first by default. Any other value gives `instead`. */
  choice<const T extends string>(names: Names, built: readonly [T, ...T[]], instead = built[0]): T {
    const given = this.text(names);
    if (given === undefined) return built[0];
    const chosen = built.find((each) => each === given.toLowerCase());
    if (chosen) return chosen;
    this.warn(names, `"${given}" is not built, so "${instead}" is used; ${choices(built)}`);
    return instead;
  }

  /** Those of a list with commas that are among `built`. */
  several<T extends string>(names: Names, built: readonly T[]): T[] | undefined {
    const given = this.text(names)?.split(',');
    return given?.flatMap((each) => {
      const chosen = built.filter((name) => name === each.trim().toLowerCase());
      if (chosen.length === 0) this.warn(names, `"${each}" is not built; ${choices(built)}`);
      return chosen;
    });
  }

  flag(names: Names): boolean {
    return this.choice(names, ['false', 'true']) === 'true';
  }

  count(names: Names, least = 1): number | undefined {
    const given = this.text(names);
    if (given === undefined) return undefined;
    if (/^\d+$/.test(given) && Number(given) >= least) return Number(given);
    this.warn(names, `"${given}" is not a whole number from ${least} up, so the default is used`);
    return undefined;
  }

  milliseconds(names: Names, fallback: number): number {
    return timerDelay(this.count(names) ?? fallback);
  }

  /** `a=1,b=2`, with percent escapes in the values. These may be secret, so no warning shows one. */
  pairs(names: Names, isValid = (_key: string, _value: string) => true): Record<string, string> {
    const entries = (this.text(names)?.split(',') ?? []).flatMap((entry, index) => {
      const [, key, escaped = ''] = /^\s*([^=]*[^=\s])\s*=(.*)$/s.exec(entry) ?? [];
      const value = unescape(escaped.trim());
      if (key && isValid(key, value)) return [[key, value]];
      if (entry.trim())
        this.warn(names, `entry ${index + 1} is no valid name=value, and is left out`);
      return [];
    });
    return Object.fromEntries(entries);
  }

  /** What the collector is told of this server. */
  resource(version: string): Resource {
    const service = this.text('SERVICE_NAME');
    return resourceFromAttributes({
      'service.name': 'unknown_service:tsddy',
      ...SDK_INFO,
      ...this.pairs('RESOURCE_ATTRIBUTES'),
      ...(service && { 'service.name': service }),
      'webengine.name': 'tsddy',
      'webengine.version': version,
    });
  }
}

const choices = (built: readonly string[]) => `the choices are ${built.join(', ')}`;

/** The environment of this process, or undefined if it turns OpenTelemetry off. */
export function environmentOf({ thread, log }: Context): Environment | undefined {
  const env = new Environment(process.env, (message) => thread.isMain && log.warn(message));
  if (env.flag('SDK_DISABLED')) return undefined;
  const file = ['CONFIG_FILE', 'EXPERIMENTAL_CONFIG_FILE'];
  if (env.text(file)) env.warn(file, 'config files are not built; use the other OTEL_* variables');
  return env;
}
