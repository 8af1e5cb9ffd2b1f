import { ofText } from '../values/callable.ts';
import type { Functions } from './page.ts';

/** The words of a name in any case, such as `HTTPServer2` or `http_server`, joined by `mark`. */
const joinWords = (mark: string) =>
  ofText((value) =>
    value
      .replace(
        /(?<=[\p{Ll}\d])(?=\p{Lu})|(?<=\p{Lu})(?=\p{Lu}\p{Ll})|(?<=\p{L})(?=\d+\p{Ll})|[\s_-]/gu,
        mark,
      )
      .toLowerCase(),
  );

/** Go maps letter to letter, so `ß` stays. */
const upper = (value: string) => value.replace(/[^ß]+/g, (part) => part.toUpperCase());
const lower = (value: string) => value.toLowerCase();

export const letterCase: Functions = {
  upper: ofText(upper),
  lower: ofText(lower),
  title: ofText((value) => value.replace(/(?<=^|\s|[^\w\P{ASCII}])\p{Ll}/gu, upper)),
  untitle: ofText((value) => value.replace(/(?<!\S)\p{Lu}/gu, lower)),
  swapcase: ofText((value) =>
    value.replace(/(\p{Lu})|\p{Ll}/gu, (letter, big) => (big ? lower : upper)(letter)),
  ),
  snakecase: joinWords('_'),
  kebabcase: joinWords('-'),
  camelcase: ofText((value) =>
    value.replace(
      /(?:^([\s_-]*)|[\s_-])([^\s_-])/gu,
      (_, leading = '', first) => leading + upper(first),
    ),
  ),
};
