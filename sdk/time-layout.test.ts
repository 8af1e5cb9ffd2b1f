import { expect, test } from 'vitest';
import { formatTime } from './time-layout.ts';

const time = Date.UTC(2026, 1, 3, 16, 5, 9, 120);

test.each([
  ['2006-01-02T15:04:05.000Z07:00', '2026-02-03T16:05:09.120Z'],
  ['Monday, January 2 06 3:4:5 PM MST', 'Tuesday, February 3 26 4:5:9 PM UTC'],
  ['Mon Jan _2 03pm .999 002 __2 -0700', 'Tue Feb  3 04pm .12 034  34 +0000'],
  ['Month _2006', 'Month _2026'],
])('the layout %s gives %s', (layout, text) => {
  expect(formatTime(time, layout)).toBe(text);
});

test('a zone moves the clock and is written in each form', () => {
  const text = formatTime(time, '15:04 Z07:00 -0700 -07 MST', { offset: -9000 });
  expect(text).toBe('13:35 -02:30 -0230 -02 -0230');
});
