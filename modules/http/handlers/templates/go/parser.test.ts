import fc from 'fast-check';
import { expect, test } from 'vitest';
import { printf } from '../values/printf.ts';
import { parseTime } from '../values/time-parsing.ts';
import { format, momentAt } from '../values/time.ts';
import { UTC } from '../values/zones.ts';
import { parse } from './parser.ts';
import { SyntaxFault } from './scanner.ts';

const anyCharacter = fc.string({ unit: 'binary', maxLength: 1 });
const madeOf = (pieces) =>
  fc.string({
    unit: fc.oneof({ weight: 9, arbitrary: fc.constantFrom(...pieces) }, anyCharacter),
    maxLength: 30,
  });

function parsesOrSaysWhere(source) {
  try {
    return Array.isArray(parse(source, '{{', '}}').main);
  } catch (error) {
    return error instanceof SyntaxFault && error.at >= 0 && error.at <= source.length;
  }
}

test('any text is a template or has a fault at a place', () => {
  const words =
    `{{ {{ {{ }} }} }} - /* */ if else end range with define block template break ( ) | := = ,
    $x $ . .a " "a" ' \` \\ \\U 1 0x 1e _ nil {{end}} {{else}}`.split(/\s+/);
  fc.assert(fc.property(madeOf([...words, ' ', ' ', ' ', '\n']), parsesOrSaysWhere), {
    seed: 1,
    numRuns: 5000,
  });
});

test.for(['{{', '{{(', '{{if 1}}', '{{$a := 1}}', ' ', '{{"\\', '{{1', '{{/*', '{{$a,'])(
  'a long run of %j does not overflow the stack',
  (piece) => {
    const tail = piece.slice(-1).repeat(50_000);
    expect(parsesOrSaysWhere(piece.repeat(20_000)) && parsesOrSaysWhere(piece + tail)).toBe(true);
  },
);

test('printf takes any format', () => {
  const formats = madeOf([...'%%%%+-# 0123.*[]vdsqxfegcUtT']);
  const values = [1n, -2.5, 'é', null, [true], new Map([['a', 3n]])];
  fc.assert(
    fc.property(formats, (text) => typeof printf(text, values) === 'string'),
    { seed: 1, numRuns: 3000 },
  );
});

test('a float that is printed reads back as the same', () => {
  const readsBack = (value) =>
    ['%v', '%.17g', '%.16e'].every((verb) => Number(printf(verb, [value])) === value);
  fc.assert(fc.property(fc.double({ noNaN: true, noDefaultInfinity: true }), readsBack), {
    seed: 1,
    numRuns: 500,
  });
});

test('a time that is written by a layout reads back as the same', () => {
  const layouts = fc.constantFrom(
    '2006-01-02T15:04:05Z07:00',
    'Monday January _2 3:4:5 PM 2006 -0700',
    '002 2006 15.04.05 MST',
  );
  const readsBack = (layout, seconds) => {
    const moment = momentAt(seconds * 1000, UTC);
    return parseTime(layout, format(moment, layout), UTC).nanoseconds === moment.nanoseconds;
  };
  fc.assert(fc.property(layouts, fc.integer(), readsBack), { seed: 1, numRuns: 500 });
});
