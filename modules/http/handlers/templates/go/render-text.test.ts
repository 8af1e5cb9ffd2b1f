import { expect, test } from 'vitest';
import { renderText } from './render-text.ts';

const data = { Names: ['/web'], Port: 80, Labels: new Map([['a', 'b']]) };
const functions = { twice: (number) => number * 2 };
const render = (source) => renderText({ name: 'text', source, data, functions });

test.each([
  ['{{index .Names 0 | trimPrefix "/"}}:{{twice .Port}}', 'web:160'],
  ['{{index .Labels "a"}}[{{index .Labels "none"}}]', 'b[]'],
  ['{{regexReplaceAll "e" "web" "o"}}', 'wob'],
  ['{{env "PATH"}}', process.env.PATH],
])('%s is rendered without a request', async (source, output) => {
  expect(await render(source)).toBe(output);
});

test.each([
  ['{{readFile "package.json"}}', 'text:1:3: readFile: there is no request here'],
  ['{{placeholder "file.package.json"}}', 'there is no request here'],
  ['{{range 4000000}}{{sha256sum "a" | substr 0 0}}{{end}}', 'runs for over 500 ms'],
])('%s fails', async (source, message) => {
  await expect(render(source)).rejects.toThrow(message);
});
