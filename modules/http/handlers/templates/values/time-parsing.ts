import { momentOnWall, type Moment } from './time.ts';
import { parseOffset, UTC, type Location } from './zones.ts';

const MONTHS = 'jan feb mar apr may jun jul aug sep oct nov dec'.split(' ');
const FRACTION = String.raw`(?<fraction>[.,]\d+)?`;

/** By element of a Go layout, longest first where one starts another: what it matches. */
const ELEMENTS: readonly (readonly [element: string, pattern: string])[] = [
  ['January', '(?<monthName>[a-z]{3})[a-z]{0,6}'],
  ['Jan', '(?<monthName>[a-z]{3})'],
  ['Monday', '[a-z]{3,6}day'],
  ['Mon', '[a-z]{3}'],
  ['MST', String.raw`(?<zoneName>[a-z]{3,5}|[+-]\d{2,4})`],
  ['2006', String.raw`(?<year>\d{4})`],
  ['002|__2', String.raw` {0,2}(?<yearDay>\d{1,3})`],
  ['01', String.raw`(?<month>\d\d)`],
  ['02', String.raw`(?<day>\d\d)`],
  ['03', String.raw`(?<hour>\d\d)`],
  ['04', String.raw`(?<minute>\d\d)`],
  ['05', String.raw`(?<second>\d\d)${FRACTION}`],
  ['06', String.raw`(?<shortYear>\d\d)`],
  ['15|3', String.raw`(?<hour>\d\d?)`],
  ['1', String.raw`(?<month>\d\d?)`],
  ['_2(?!006)|2', String.raw` ?(?<day>\d\d?)`],
  ['4', String.raw`(?<minute>\d\d?)`],
  ['5', String.raw`(?<second>\d\d?)${FRACTION}`],
  ['PM|pm', '(?<half>[ap]m)'],
  ['[-Z]07(?::?00){0,2}', String.raw`(?<offset>Z|[+-]\d\d(?::?\d\d){0,2})`],
  [String.raw`[.,](?:0{1,9}|9{1,9})(?!\d)`, FRACTION],
  [' +', ' +'],
];

const READERS = ELEMENTS.map(([element, pattern]) => ({
  element: new RegExp(element, 'y'),
  pattern: new RegExp(pattern, 'yi'),
}));

function matchAt(pattern: RegExp, text: string, at: number) {
  pattern.lastIndex = at;
  return pattern.exec(text);
}

function readFields(layout: string, text: string): Partial<Record<string, string>> | undefined {
  const fields: Partial<Record<string, string>> = {};
  let at = 0;
  for (let place = 0; place < layout.length;) {
    const reader = READERS.find(({ element }) => matchAt(element, layout, place));
    if (!reader) {
      if (layout[place++] !== text[at++]) return undefined;
      continue;
    }
    const match = matchAt(reader.pattern, text, at);
    if (!match) return undefined;
    for (const [name, value] of Object.entries(match.groups ?? {})) fields[name] ??= value;
    place = reader.element.lastIndex;
    at += match[0].length;
  }
  return at === text.length ? fields : undefined;
}

/** Reads a time by a Go layout. It is in `location` unless the text names a zone. */
export function parseTime(layout: string, text: string, location: Location): Moment {
  const failure = () => new Error(`"${text}" is not a time in the layout "${layout}"`);
  const fields = readFields(layout, text);
  if (!fields) throw failure();
  const { shortYear, monthName, yearDay, half, fraction = '', offset, zoneName } = fields;
  const number = (name: string, fallback = 0) => Number(fields[name] ?? fallback);
  const year = shortYear ? 1969 + ((Number(shortYear) + 31) % 100) : number('year');
  const month = monthName ? MONTHS.indexOf(monthName.toLowerCase()) : number('month', 1) - 1;
  const hour = half ? (number('hour') % 12) + (/p/i.test(half) ? 12 : 0) : number('hour');
  const wall = new Date(0);
  if (yearDay) wall.setUTCFullYear(year, 0, Number(yearDay));
  else wall.setUTCFullYear(year, month, number('day', 1));
  const overflows = !yearDay && wall.getUTCMonth() !== month;
  if (overflows || hour > 23 || number('minute') > 59 || number('second') > 59) throw failure();
  wall.setUTCHours(hour, number('minute'), number('second'));

  const written = offset ?? zoneName;
  const zone = written === 'Z' ? UTC : { offset: parseOffset(written ?? ''), name: zoneName };
  const nanoseconds = BigInt(fraction.slice(1, 10).padEnd(9, '0'));
  return momentOnWall(wall, nanoseconds, written === undefined ? location : zone);
}
