// The part of Go's templates, and of Sprig's functions, that tells replicas apart, as in
// `{{add 8000 .Replica}}` or `{{if eq .Replica 0}}--leader{{end}}`.

type Value = string | number | boolean;

/** As in Sprig, what is no number counts as 0. */
const integer = (value?: Value) => Math.trunc(Number(value)) || 0;

const fold =
  (operation: (left: number, right: number) => number) =>
  (...values: Value[]) =>
    values.map(integer).reduce(operation);

function printf(format: Value, ...values: Value[]): string {
  return String(format).replace(/%(0?)(\d{0,3})(.?)/g, (_, zero, width, verb) => {
    if (verb === '%') return '%';
    if (!/[dsv]/.test(verb) || values.length === 0) throw new Error('printf takes %d, %s and %v');
    return String(values.shift()).padStart(Number(width), zero || ' ');
  });
}

const FUNCTIONS = new Map<string, (...values: Value[]) => Value | undefined>(
  Object.entries({
    add: fold((left, right) => left + right),
    sub: fold((left, right) => left - right),
    mul: fold((left, right) => left * right),
    div: fold((left, right) => Math.trunc(left / right)),
    mod: fold((left, right) => left % right),
    max: fold((left, right) => Math.max(left, right)),
    min: fold((left, right) => Math.min(left, right)),
    add1: (value: Value) => integer(value) + 1,
    int: integer,
    atoi: integer,
    eq: (first: Value, ...others: Value[]) => others.includes(first),
    ne: (left: Value, right: Value) => left !== right,
    lt: (left: Value, right: Value) => left < right,
    gt: (left: Value, right: Value) => left > right,
    not: (value: Value) => !value,
    ternary: (yes: Value, no: Value, condition: Value) => (condition ? yes : no),
    default: (fallback: Value, value?: Value) => value || fallback,
    env: (name: Value) => process.env[String(name)] ?? '',
    printf,
    upper: (text: Value) => String(text).toUpperCase(),
    lower: (text: Value) => String(text).toLowerCase(),
  }),
);

const ACTION = /(?:\s*\{\{-\s|\{\{)((?:"(?:[^"\\]|\\.)*"|[^{}"])*?)(?:\s-\}\}\s*|\}\})/s;
const WORD = /"(?:[^"\\]|\\.)*"|`[^`]*`|[()|]|[^\s()|]+/g;

/** Takes a pipeline off the front of `words`, up to a closing bracket. */
function pipeline(words: string[], replica: number): Value {
  function operand(word: string): Value {
    if (word === '(') {
      const value = pipeline(words, replica);
      if (words.shift() === ')') return value;
    }
    if (word === '.Replica' || word === '$.Replica') return replica;
    if (/^-?\d+$/.test(word)) return Number(word);
    if (word.startsWith('`')) return word.slice(1, -1);
    return JSON.parse(word);
  }
  let piped: Value[] = [];
  for (;;) {
    const call = FUNCTIONS.get(words[0] ?? '');
    if (call) words.shift();
    const values: Value[] = [];
    while (words[0] && !'|)'.includes(words[0])) values.push(operand(words.shift() ?? ''));
    values.push(...piped);
    const fits = call ? values.length >= call.length : values.length === 1;
    const result = fits ? (call ? call(...values) : values[0]) : undefined;
    if (result === undefined || (typeof result === 'number' && !Number.isSafeInteger(result)))
      throw new Error('it has no value');
    if (words[0] !== '|') return result;
    words.shift();
    piped = [result];
  }
}

function evaluate(action: string, replica: number): Value {
  try {
    const words = [...(action.match(WORD) ?? [])];
    const value = pipeline(words, replica);
    if (words.length > 0) throw new Error('a bracket is left over');
    return value;
  } catch (cause) {
    const known = ['.Replica', 'if', ...FUNCTIONS.keys()].join(', ');
    throw new Error(`cannot work out {{${action}}}; a template may use ${known}`, { cause });
  }
}

/** Fills in the templates, and has `expand` deal with the text between them. */
export function fillTemplates(text: string, replica: number, expand: (text: string) => string) {
  /** For each `if` that is open: whether its present branch counts, and whether one has. */
  const open: { isOn: boolean; isDone: boolean }[] = [];
  let result = '';
  for (const [i, piece] of text.split(ACTION).entries()) {
    const [, keyword, condition] = (i % 2 && /^\s*(if|else if|else|end)\b(.*)$/s.exec(piece)) || [];
    if (keyword === 'if') open.push({ isOn: false, isDone: false });
    const branch = open.at(-1);
    if (keyword && !branch) throw new Error(`cannot work out {{${piece}}}, which has no {{if}}`);
    if (keyword === 'end') open.pop();
    else if (keyword && branch) {
      branch.isOn =
        !branch.isDone && (keyword === 'else' || Boolean(evaluate(condition ?? '', replica)));
      branch.isDone ||= branch.isOn;
    } else if (open.every(({ isOn }) => isOn))
      result += i % 2 ? evaluate(piece, replica) : expand(piece);
  }
  if (open.length > 0) throw new Error('cannot work out an {{if}} that has no {{end}}');
  return result;
}
