import { expect, test } from 'vitest';
import { convert } from './convert.ts';

test.each([
  ['a  \nb', '<p>a<br>\nb</p>\n'],
  ['- a\n\n- b', '<li>\n<p>a</p>\n</li>\n<li>\n<p>b</p>\n</li>\n'],
  ['- a\n  - b', '<li>a\n<ul>\n<li>b</li>\n</ul>\n</li>\n'],
  ['| a |\n|-:|\n| 1 |', '<td style="text-align:right">1</td>\n'],
])('%j gives the markup that Caddy does', (markdown, html) => {
  expect(convert(markdown, () => undefined)).toContain(html);
});
