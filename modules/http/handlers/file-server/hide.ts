import path from 'node:path';
import type { Context, HttpRequest } from '../../../../sdk/index.ts';
import { nameMatcher } from '../../files/glob.ts';

/** Whether a file, given by its path in the file system, is hidden. */
export interface Hidden {
  (file: string): boolean;
  readonly rules: readonly string[];
}

const segmentsOf = (file: string) => path.resolve(file).split(path.sep).filter(Boolean);

function segmentMatcher(pattern: string) {
  const matches = nameMatcher(pattern);
  // The config's own files are among the rules, and their names are not meant as patterns.
  return (name: string) => name === pattern || matches(name);
}

function compileRule(rule: string): (segments: string[]) => boolean {
  if (!rule.includes('/') && !rule.includes(path.sep)) {
    const matches = segmentMatcher(rule);
    return (segments) => segments.some(matches);
  }
  const prefix = segmentsOf(rule).map(segmentMatcher);
  return (segments) =>
    segments.length >= prefix.length && prefix.every((matches, i) => matches(segments[i] ?? ''));
}

/** A text that the whole path of every file that a rule hides has. */
function clueOf(rule: string): string {
  // On Windows, a path may start from the working folder of another drive.
  if (process.platform === 'win32') return '';
  const name = rule.includes('/') ? (segmentsOf(rule).at(-1) ?? '') : rule;
  return /[[\\]/.test(name)
    ? ''
    : name.split(/[*?]/).reduce((a, b) => (b.length > a.length ? b : a));
}

/** A rule without a separator hides that name anywhere; one with it, that path and all below it. */
export function hiddenBy(rules: readonly string[]): Hidden {
  const tests = rules.map(compileRule);
  const clues = rules.map(clueOf);
  function isHidden(file: string): boolean {
    // Most files are nothing like any rule, and taking their paths apart would be wasted.
    if (!clues.some((clue) => file.includes(clue) || process.cwd().includes(clue))) return false;
    const segments = segmentsOf(file);
    return tests.some((test) => test(segments));
  }
  return Object.assign(isHidden, { rules });
}

/** The rules of a config, which may have placeholders. */
export function hideRules(ctx: Context, rules: string[]): (request: HttpRequest) => Hidden {
  const templates = rules.map((rule) => ctx.placeholders(rule, { unknown: 'empty' }));
  const expand = (request?: HttpRequest) => hiddenBy(templates.map((rule) => rule(request)));
  if (templates.some(({ names }) => names.length > 0)) return expand;
  const fixed = expand();
  return () => fixed;
}
