import type { Context, HttpRequest } from '../../../../sdk/index.ts';
import { escapeQuery, unescapePath } from '../../request/url.ts';
import { compileReplacement } from '../replacement.ts';
import type { QueryConfig } from './schema.ts';

type Parameters = Map<string, string[]>;
type Step = (parameters: Parameters, request: HttpRequest) => void;

/** Unlike `URLSearchParams`, this keeps bytes that are not UTF-8. */
function parse(rawQuery: string): Parameters {
  const parameters: Parameters = new Map();
  for (const pair of rawQuery.replaceAll('+', ' ').split('&').filter(Boolean)) {
    const [name = '', ...value] = pair.split('=');
    parameters.getOrInsert(unescapePath(name), []).push(unescapePath(value.join('=')));
  }
  return parameters;
}

const format = (parameters: Parameters) =>
  [...parameters]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .flatMap(([name, values]) => values.map((each) => `${escapeQuery(name)}=${escapeQuery(each)}`))
    .join('&');

function rename(parameters: Parameters, from: string, to: string): void {
  const values = parameters.get(from);
  if (!values || to === '') return;
  parameters.delete(from);
  parameters.set(to, values);
}

export async function compileQueryChanges(
  ctx: Context,
  config: QueryConfig,
): Promise<(request: HttpRequest) => void> {
  const compile = (text = '') => ctx.placeholders(text, { unknown: 'empty' });
  const steps: Step[] = [];
  function addSteps(
    pairs: QueryConfig['set'],
    change: (parameters: Parameters, name: string, value: string, request: HttpRequest) => unknown,
  ) {
    for (const { key, val } of pairs ?? []) {
      const [nameOf, valueOf] = [compile(key), compile(val)];
      steps.push((parameters, request) => {
        const name = nameOf(request);
        if (name !== '') change(parameters, name, valueOf(request), request);
      });
    }
  }

  addSteps(config.rename, rename);
  addSteps(config.set, (parameters, name, value) => parameters.set(name, [value]));
  addSteps(config.add, (parameters, name, value) => parameters.getOrInsert(name, []).push(value));
  for (const change of config.replace ?? []) {
    const replace = await compileReplacement(ctx, change);
    addSteps([change], (parameters, wanted, _, request) => {
      for (const [name, values] of parameters) {
        if (change.key !== '*' && name !== wanted) continue;
        const changed = values.map((value) => replace(value, request));
        parameters.set(name, changed);
      }
    });
  }
  const deleted = config.delete?.map((key) => ({ key }));
  addSteps(deleted, (parameters, name) => parameters.delete(name));

  return (request) => {
    const parameters = parse(request.rawQuery);
    for (const step of steps) step(parameters, request);
    request.rawQuery = format(parameters);
  };
}
