import { ConfigError } from '../../../sdk/index.ts';

const NOTHING = /[^\S\n]*(?:#[^\n]*)?(?:\n|$)/y;
const KEY = /[^\S\n]*(?:export[^\S\n]+)?([^\s=#]+)=/y;
const QUOTED = /"[^"\\]*(?:\\[^][^"\\]*)*"|'[^'\\]*(?:\\[^][^'\\]*)*'/y;
const BARE = /[^#\n]*/y;

/** The variables of an env file. Errors give the line's number but not its text, which may be secret. */
export function parseEnvFile(written: string, file: string): Map<string, string> {
  const text = written.replace(/\r\n?/g, '\n');
  const variables = new Map<string, string>();
  let at = 0;
  const take = (pattern: RegExp) => {
    pattern.lastIndex = at;
    const match = pattern.exec(text);
    if (match) at = pattern.lastIndex;
    return match;
  };
  const refuse = (message: string, hint?: string) => {
    const line = text.slice(0, at).split('\n').length;
    return new ConfigError(message, { source: { file, line }, hint });
  };

  function takeValue(key: string): string {
    const first = text.charAt(at);
    if (/[\u2018-\u201e]/.test(first)) {
      throw refuse(`the value of ${key} is in curly quotes`, 'use straight ones');
    }
    if (first === '"' || first === "'") {
      const quoted = take(QUOTED)?.[0];
      if (!quoted) throw refuse(`the quote around the value of ${key} is never closed`);
      return quoted.slice(1, -1).replaceAll(`\\${first}`, first);
    }
    const bare = take(BARE)?.[0].trimEnd() ?? '';
    if (/^\s/.test(bare)) throw refuse(`there is a space before the value of ${key}`);
    return bare;
  }

  while (at < text.length) {
    if (take(NOTHING)) continue;
    const key = take(KEY)?.[1];
    if (!key) throw refuse('this line is not KEY=VALUE', 'write it with no space around the =');
    variables.set(key, takeValue(key));
    if (!take(NOTHING)) throw refuse(`there is text after the closing quote of ${key}`);
  }
  return variables;
}
