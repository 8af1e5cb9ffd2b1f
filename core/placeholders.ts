import { closeSync, openSync, readSync } from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import {
  placeholderText,
  type PlaceholderOptions,
  type PlaceholderScope,
  type Template,
} from '../sdk/index.ts';

const MOST_FILE_BYTES = 1024 * 1024;

function fileContent(file: string): string | null {
  let descriptor;
  try {
    descriptor = openSync(file, 'r');
    const buffer = Buffer.allocUnsafe(MOST_FILE_BYTES);
    return buffer.toString('utf8', 0, readSync(descriptor, buffer)).replace(/\r?\n$/, '');
  } catch {
    // As in Caddy, a file that cannot be read is a known placeholder without a value.
    return null;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

function commonLogTime(): string {
  const [, month, day, year, time, zone = ''] = new Date().toString().split(' ');
  return `${day}/${month}/${year}:${time} ${zone.slice('GMT'.length)}`;
}

const FIXED = new Map<string, () => unknown>([
  ['system.hostname', os.hostname],
  ['system.slash', () => path.sep],
  ['system.os', () => (process.platform === 'win32' ? 'windows' : process.platform)],
  ['system.arch', () => (process.arch === 'x64' ? 'amd64' : process.arch)],
  ['system.wd', () => process.cwd()],
  ['time.now', () => new Date()],
  ['time.now.http', () => new Date().toUTCString()],
  ['time.now.common_log', commonLogTime],
  ['time.now.year', () => String(new Date().getFullYear())],
  ['time.now.unix', () => String(Math.floor(Date.now() / 1000))],
  ['time.now.unix_ms', () => String(Date.now())],
]);

function globalSource(name: string): (() => unknown) | undefined {
  if (name.startsWith('env.')) {
    const variable = name.slice('env.'.length);
    return () => (Object.hasOwn(process.env, variable) ? process.env[variable] : '');
  }
  if (name.startsWith('file.')) return () => fileContent(name.slice('file.'.length));
  return FIXED.get(name);
}

export const globalPlaceholders: PlaceholderScope = {
  placeholder: (name) => globalSource(name)?.(),
};

type Part = (scope?: PlaceholderScope) => string;

function compilePart(name: string, { unknown = 'keep', escape }: PlaceholderOptions): Part {
  const global = globalSource(name);
  return (scope) => {
    const value = global ? global() : scope?.placeholder(name);
    if (value === undefined) {
      if (unknown === 'error') throw new Error(`unknown placeholder {${name}}`);
      return unknown === 'keep' ? `{${name}}` : '';
    }
    return escape ? escape(placeholderText(value), name) : placeholderText(value);
  };
}

const NO_NAMES: readonly string[] = [];

/** Most texts are constant, and a large config has so many that each must be small. */
const constant = (text: string): Template => Object.assign(() => text, { names: NO_NAMES });

/** Many sites repeat the same few texts, and can share what is compiled of them. */
const MOST_SHARED = 1000;
const shared = new Map<string, Template>();

export function compilePlaceholders(text: string, options: PlaceholderOptions = {}): Template {
  if (options.escape) return compile(text, options);
  if (shared.size >= MOST_SHARED) shared.clear();
  const key = `${options.unknown} ${text}`;
  return shared.getOrInsertComputed(key, () => compile(text, options));
}

function compile(text: string, options: PlaceholderOptions): Template {
  if (!/[{}]/.test(text)) return constant(text);
  const names: string[] = [];
  const steps: { before: string; part: Part }[] = [];
  let literal = '';
  // Odd pieces are escaped braces and placeholders. What opens like JSON or CSS is plain text.
  for (const [index, piece] of text.split(/(\\[{}]|\{[^{}\s"'][^{}]*(?<!\\)\})/).entries()) {
    if (index % 2 === 0) literal += piece;
    else if (piece.startsWith('\\')) literal += piece.slice(1);
    else {
      names.push(piece.slice(1, -1));
      steps.push({ before: literal, part: compilePart(piece.slice(1, -1), options) });
      literal = '';
    }
  }
  if (names.length === 0) return constant(literal);
  const expand: Part = (scope) => {
    let result = '';
    for (const { before, part } of steps) result += before + part(scope);
    return result + literal;
  };
  return Object.assign(expand, { names });
}
