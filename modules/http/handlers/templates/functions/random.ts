import { randomBytes, randomInt, randomUUID } from 'node:crypto';
import { checkSize, MOST_ITEMS } from '../limits.ts';
import { fixed, integer, ofText } from '../values/callable.ts';
import { unrepeatable, type PageFunctions } from './page.ts';

const PRINTABLE = Array.from({ length: 95 }, (_, index) => String.fromCharCode(32 + index));

function ofLength(make: (length: number) => string) {
  return unrepeatable(
    fixed([integer], (length) => {
      checkSize(length, MOST_ITEMS);
      return make(length);
    }),
  );
}

function drawnFrom(kind: RegExp) {
  const alphabet = PRINTABLE.filter((character) => kind.test(character));
  return ofLength((length) =>
    Array.from({ length }, () => alphabet[randomInt(alphabet.length)]).join(''),
  );
}

const shuffle = (value: string) =>
  Array.from(value, (character) => ({ character, place: Math.random() }))
    .sort((a, b) => a.place - b.place)
    .map(({ character }) => character)
    .join('');

export const random: PageFunctions = {
  randAlphaNum: drawnFrom(/[a-z\d]/i),
  randAlpha: drawnFrom(/[a-z]/i),
  randNumeric: drawnFrom(/\d/),
  randAscii: drawnFrom(/./),
  randBytes: ofLength((length) => randomBytes(length).toString('base64')),
  randInt: unrepeatable(fixed([integer, integer], (least, end) => BigInt(randomInt(least, end)))),
  uuidv4: unrepeatable(fixed([], () => randomUUID())),
  shuffle: unrepeatable(ofText(shuffle)),
};
