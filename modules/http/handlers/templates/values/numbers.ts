import { int64, unwrap, type Value } from './value.ts';

const INTEGER = /^[+-]?(?:0[xX][\da-fA-F]+|0[bB][01]+|0[oO]?[0-7]+|[1-9]\d*|0)$/;
const FLOAT = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?$/;
const LONGEST = 400;

/** An integer as Go writes it, in any base; undefined if it is none, or beyond 64 bits. */
export function parseInteger(written: string): bigint | undefined {
  const text = written.replace(/(?<=\w)_(?=\w)/g, '');
  if (text.length > LONGEST || !INTEGER.test(text)) return undefined;
  const size = BigInt(text.replace(/^[+-]/, '').replace(/^0(?=\d)/, '0o'));
  const value = text.startsWith('-') ? -size : size;
  return int64(value) === value ? value : undefined;
}

export const parseFloat = (text: string): number | undefined =>
  FLOAT.test(text) ? Number(text) : undefined;

/** Sprig's conversion: what is no number gives 0. */
export function toInteger(wrapped: Value): bigint {
  const value = unwrap(wrapped);
  if (typeof value === 'string') return parseInteger(value.replace(/\.0+$/, '')) ?? 0n;
  if (typeof value === 'number')
    return Number.isFinite(value) ? int64(BigInt(Math.trunc(value))) : 0n;
  return typeof value === 'bigint' || typeof value === 'boolean' ? BigInt(value) : 0n;
}

/** Sprig's conversion: what is no number gives 0. */
export function toFloat(wrapped: Value): number {
  const value = unwrap(wrapped);
  if (typeof value === 'string') return parseFloat(value) ?? 0;
  return typeof value === 'object' ? 0 : Number(value);
}
