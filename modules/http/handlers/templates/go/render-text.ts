import type { TemplateText } from '../../../../../sdk/index.ts';
import type { Question } from '../effects.ts';
import { Run } from '../limits.ts';
import { Rendering, type JobView } from '../rendering.ts';
import { fromPlain } from '../values/plain.ts';
import { TypedDict, type Value } from '../values/value.ts';
import { execute } from './execute.ts';

const MOST_MILLISECONDS = 500;

function valueOf(data: unknown): Value {
  if (data instanceof Map) return new TypedDict(data, '');
  if (Array.isArray(data)) return data.map(valueOf);
  if (typeof data !== 'object' || data === null) return fromPlain(data);
  return new Map(Object.entries(data).map(([key, each]) => [key, valueOf(each)]));
}

function lacking(): never {
  throw new Error('there is no request here, and there are no files');
}

/** Runs a Go template on this thread. Of the world outside, it sees only the environment. */
export async function renderText({ name, source, data, functions = {} }: TemplateText) {
  const added = new Map(Object.entries(functions));
  const job: JobView = {
    name,
    source,
    root: '.',
    functions: added,
    get request() {
      return lacking();
    },
  };
  function answer([, effect, [subject, args]]: Question): unknown {
    if (effect === 'callPlugin') return added.get(String(subject))?.(...Object(args)) ?? '';
    const variable = effect === 'placeholder' && /^env\.(.*)/.exec(String(subject))?.[1];
    if (!variable) return lacking();
    return Object.hasOwn(process.env, variable) ? process.env[variable] : '';
  }
  const rendering = new Rendering(job, answer, []);
  for (;;) {
    const run = new Run(false, MOST_MILLISECONDS);
    try {
      const output = rendering.attempt(run, () =>
        execute(rendering, { name, text: source }, valueOf(data)),
      );
      if (typeof output === 'string') return output;
      // A function has asked for a library that is not loaded yet.
      await output;
    } catch (error) {
      if (run.spent < MOST_MILLISECONDS) throw error;
      throw new Error(`${name}: the template runs for over ${MOST_MILLISECONDS} ms`);
    }
  }
}
