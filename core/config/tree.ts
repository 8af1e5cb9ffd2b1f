import type { ConfigPath } from '../../sdk/index.ts';

export const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** A config as the text that every thread parses. `@id` only names values for the admin API. */
export function configText(json: unknown): string {
  const text = JSON.stringify(json ?? {});
  if (!text.includes('"@id"')) return text;
  return JSON.stringify(json, (key, value: unknown) => (key === '@id' ? undefined : value));
}

/** Finds where an object stands in a config, so that modules need not pass paths around. */
export class ConfigTree {
  readonly root: unknown;
  #parents?: Map<unknown, { parent: unknown; key: string | number }>;

  constructor(text: string) {
    this.root = JSON.parse(text);
  }

  /** Undefined for a value that is not part of the config, such as one that a module made. */
  pathOf(value: unknown): ConfigPath | undefined {
    const parents = (this.#parents ??= indexParents(this.root));
    if (value !== this.root && !parents.has(value)) return undefined;
    const path = [];
    for (let step = parents.get(value); step; step = parents.get(step.parent)) path.push(step.key);
    return path.reverse();
  }
}

function indexParents(root: unknown) {
  const parents = new Map<unknown, { parent: unknown; key: string | number }>();
  const queue = [root];
  for (const parent of queue) {
    const entries = Array.isArray(parent) ? parent.entries() : Object.entries(parent ?? {});
    for (const [key, child] of entries) {
      if (typeof child !== 'object' || child === null) continue;
      parents.set(child, { parent, key });
      queue.push(child);
    }
  }
  return parents;
}
