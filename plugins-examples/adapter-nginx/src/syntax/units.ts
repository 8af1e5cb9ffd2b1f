import { refuse, type Directive } from './directive.ts';

const DAY = 86_400;
const SECONDS = new Map(
  Object.entries({
    ms: 0.001,
    s: 1,
    m: 60,
    h: 3600,
    d: DAY,
    w: 7 * DAY,
    M: 30 * DAY,
    y: 365 * DAY,
  }),
);

export function parseSeconds(text: string): number | undefined {
  let total = 0;
  const rest = text.replace(/(\d+)(ms|[smhdwMy]|$) */gy, (_, count: string, unit: string) => {
    total += Number(count) * (SECONDS.get(unit) ?? 1);
    return '';
  });
  return text === '' || rest !== '' ? undefined : total;
}

export function seconds(at: Directive, text = at.args[0] ?? ''): number {
  const total = parseSeconds(text);
  if (total === undefined) throw refuse(at, `"${text}" is not a time`, 'write 30s or 1h');
  return total;
}

export function bytes(at: Directive): number {
  const [, count, unit = ''] = /^(\d+)([kmg]?)$/i.exec(at.args[0] ?? '') ?? [];
  if (!count) throw refuse(at, `"${at.args[0]}" is not a size`, 'write 512, 8k or 10m');
  return Number(count) * 1024 ** ['', 'k', 'm', 'g'].indexOf(unit.toLowerCase());
}

export function integer(at: Directive, text = at.args[0] ?? ''): number {
  if (!/^\d{1,9}$/.test(text)) throw refuse(at, `"${text}" is not a number`);
  return Number(text);
}

export function status(at: Directive, text: string): number {
  if (!/^[2-9]\d\d$/.test(text)) throw refuse(at, `"${text}" is not a status`);
  return Number(text);
}

/** Options that are written `name=value` or as a bare name. */
export const parameters = (words: readonly string[]) =>
  new Map(words.map((word) => [word.split('=')[0] ?? '', word.slice(word.indexOf('=') + 1)]));
