// The part of Go's templates that tells replicas apart, as in `{{add 8000 .Replica}}`.

type Operation = (left: number, right: number) => number;

const ARITHMETIC = new Map<string, Operation>([
  ['add', (left, right) => left + right],
  ['sub', (left, right) => left - right],
  ['mul', (left, right) => left * right],
  ['div', (left, right) => Math.trunc(left / right)],
  ['mod', (left, right) => left % right],
]);

/** A number, or a function of numbers. Anything else is NaN. */
function call([name, ...args]: readonly (string | number)[]): number {
  const numbers = args.map(Number);
  if (args.length === 0) return Number(name);
  if (name === 'add1' && args.length === 1) return Number(args[0]) + 1;
  const operation = ARITHMETIC.get(String(name));
  return operation && args.length > 1 ? numbers.reduce(operation) : Number.NaN;
}

function calculate(action: string, replica: number): number {
  const outer: (string | number)[][] = [];
  let words: (string | number)[] = [];
  for (const word of action.match(/[()]|[^\s()]+/g) ?? []) {
    if (word === '(') {
      outer.push(words);
      words = [];
    } else if (word === ')') {
      const value = call(words);
      words = outer.pop() ?? [Number.NaN];
      words.push(value);
    } else words.push(word === '.Replica' ? replica : word);
  }
  return outer.length === 0 ? call(words) : Number.NaN;
}

function evaluate(action: string, replica: number): string {
  const [, variable] = /^env +"([^"]*)"$/.exec(action.trim()) ?? [];
  if (variable) return process.env[variable] ?? '';
  const value = calculate(action, replica);
  if (Number.isInteger(value)) return String(value);
  const known = ['.Replica', 'env', 'add1', ...ARITHMETIC.keys()].join(', ');
  throw new Error(`cannot work out {{${action}}}; a template may use ${known}`);
}

/** Fills in the templates, and has `expand` deal with the text between them. */
export function fillTemplates(text: string, replica: number, expand: (text: string) => string) {
  const pieces = text.split(/\{\{([^{}]*)\}\}/);
  return pieces.map((piece, i) => (i % 2 ? evaluate(piece, replica) : expand(piece))).join('');
}
