import { HttpError } from '../../../sdk/index.ts';
import { pathText, type Steps } from './paths.ts';

const DEEPEST = 256;

/** Where each `@id` stands. Refuses a config in which one is repeated or malformed. */
export function indexIds(root: unknown): Map<string, Steps> {
  const places = new Map<string, Steps>();
  const steps: string[] = [];

  function note(id: unknown): void {
    if (typeof id !== 'string' && typeof id !== 'number') {
      throw new HttpError(400, `the @id at ${pathText(steps)} must be text or a number`);
    }
    const other = places.get(String(id));
    if (other) {
      throw new HttpError(
        400,
        `duplicate @id "${id}" at ${pathText(other)} and ${pathText(steps)}`,
      );
    }
    places.set(String(id), [...steps]);
  }

  function visit(value: unknown): void {
    if (typeof value !== 'object' || value === null) return;
    if (steps.length > DEEPEST) {
      throw new HttpError(400, `the config is nested deeper than the limit of ${DEEPEST} levels`);
    }
    for (const [key, child] of Object.entries(value)) {
      if (key === '@id') note(child);
      steps.push(key);
      visit(child);
      steps.pop();
    }
  }

  visit(root);
  return places;
}
