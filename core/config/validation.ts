import type { Ajv, ErrorObject } from 'ajv';
import { ConfigError, didYouMean, type ConfigPath, type Schema } from '../../sdk/index.ts';
import { durationProblem, plainlyFits } from './plain-fit.ts';

const TYPE_NAMES: Readonly<Record<string, string>> = {
  string: 'text',
  integer: 'a whole number',
  number: 'a number',
  boolean: 'true or false',
  array: 'a list',
  object: 'an object',
};

let compiler: Promise<Ajv> | undefined;

async function createCompiler(): Promise<Ajv> {
  const { Ajv } = await import('ajv');
  return new Ajv({
    // Checking the schemas themselves would double the start-up time; a test does it instead.
    validateSchema: false,
    meta: false,
    code: { optimize: false },
    strict: false,
    logger: false,
    addUsedSchema: false,
    verbose: true,
    ownProperties: true,
    formats: { duration: (text) => durationProblem(text) === undefined },
  });
}

function show(value: unknown): string {
  const text = JSON.stringify(value) ?? 'nothing';
  return text.length > 60 ? `${text.slice(0, 57)}...` : text;
}

function explain(error: ErrorObject): ConfigError {
  const { keyword, params, data } = error;
  const steps = error.instancePath.split('/').slice(1);
  const path: ConfigPath = steps.map((step) => step.replaceAll('~1', '/').replaceAll('~0', '~'));
  const named = steps.findLast((step) => !/^\d+$/.test(step));
  const subject = named === undefined ? 'the config' : `"${named}"`;
  const refuse = (message: string, hint?: string) => new ConfigError(message, { path, hint });

  if (keyword === 'additionalProperties') {
    const name = String(params.additionalProperty);
    const hint = didYouMean(name, Object.keys(error.parentSchema?.properties ?? {}));
    return new ConfigError(`unknown field "${name}"`, { path: [...path, name], hint });
  }
  if (keyword === 'required') return refuse(`the field "${params.missingProperty}" is required`);
  if (keyword === 'format') return refuse(`${subject}: ${durationProblem(String(data))}`);
  if (keyword === 'type') {
    const wanted = [params.type].flat().map((type: string) => TYPE_NAMES[type] ?? type);
    const item = named !== undefined && named !== steps.at(-1) ? 'an item of ' : '';
    return refuse(`${item}${subject} must be ${wanted.join(' or ')}, not ${show(data)}`);
  }
  if (keyword === 'enum') {
    const allowed: unknown[] = params.allowedValues;
    const message = `${subject} must be one of ${allowed.map(show).join(', ')}, not ${show(data)}`;
    return refuse(message, didYouMean(String(data), allowed.map(String)));
  }
  return refuse(`${subject} ${error.message}, and is ${show(data)}`);
}

/** The first way in which `value` does not fit, with a path that starts at `value`. */
export async function findViolation(
  schema: Schema,
  value: unknown,
): Promise<ConfigError | undefined> {
  if (plainlyFits(schema, value)) return undefined;
  const validate = (await (compiler ??= createCompiler())).compile(schema);
  if (validate(value)) return undefined;
  const errors = validate.errors ?? [];
  // Among the failed branches of an `anyOf`, the deepest came nearest to what was meant.
  const deepest = errors.reduce((a, b) => (b.instancePath.length > a.instancePath.length ? b : a));
  return explain(deepest);
}
