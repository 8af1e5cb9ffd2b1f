// Floats as Go writes them. JavaScript's `toFixed` rounds halves up, where Go rounds them to even.
import { trimSet } from '../text.ts';

/** Significant digits, and the power of ten of the first. */
interface Decimal {
  readonly digits: string;
  readonly exponent: number;
}

function shortest(size: number): Decimal {
  const [mantissa = '', exponent] = size.toExponential().split('e');
  return { digits: mantissa.replace('.', ''), exponent: Number(exponent) };
}

function exact(size: number): Decimal {
  let halvings = 0;
  for (; !Number.isInteger(size); halvings++) size *= 2;
  const digits = String(BigInt(size) * 5n ** BigInt(halvings));
  return { digits, exponent: digits.length - 1 - halvings };
}

function rounded({ digits, exponent }: Decimal, count: number): Decimal {
  if (count < 0) return { digits: '0', exponent: 0 };
  if (count >= digits.length) return { digits, exponent };
  const kept = BigInt(digits.slice(0, count));
  const rest = digits.slice(count);
  const goesUp = /^50*$/.test(rest) ? kept % 2n === 1n : rest >= '5';
  const result = String(goesUp ? kept + 1n : kept);
  return { digits: result, exponent: result === '0' ? 0 : exponent + result.length - count };
}

const fraction = (digits: string, places: number) =>
  places > 0 ? `.${digits.padEnd(places, '0').slice(0, places)}` : '';

function scientific({ digits, exponent }: Decimal, places = digits.length - 1): string {
  const power = (exponent < 0 ? '-' : '+') + String(Math.abs(exponent)).padStart(2, '0');
  return `${digits.charAt(0)}${fraction(digits.slice(1), places)}e${power}`;
}

function positional({ digits, exponent }: Decimal, places = digits.length - 1 - exponent): string {
  if (exponent < 0) return `0${fraction('0'.repeat(-exponent - 1) + digits, places)}`;
  const whole = digits.slice(0, exponent + 1).padEnd(exponent + 1, '0');
  return whole + fraction(digits.slice(exponent + 1), places);
}

function general(size: number, precision: number | undefined): string {
  const count = precision === undefined ? undefined : Math.max(precision, 1);
  const { digits, exponent } = count ? rounded(exact(size), count) : shortest(size);
  const decimal = { digits: trimSet(digits, '0', 'end') || '0', exponent };
  return exponent < -4 || exponent >= (count ?? 6) ? scientific(decimal) : positional(decimal);
}

/** Without a precision, as many digits as it takes to tell the number from its neighbours. */
export function formatFloat(value: number, style: 'e' | 'f' | 'g', precision?: number): string {
  if (Number.isNaN(value)) return 'NaN';
  if (!Number.isFinite(value)) return value < 0 ? '-Inf' : '+Inf';
  const sign = value < 0 || Object.is(value, -0) ? '-' : '';
  const size = Math.abs(value);
  if (style === 'g') return sign + general(size, precision);
  const write = style === 'e' ? scientific : positional;
  if (precision === undefined) return sign + write(shortest(size));
  const decimal = exact(size);
  const count = precision + 1 + (style === 'f' ? decimal.exponent : 0);
  return sign + write(rounded(decimal, count), precision);
}
