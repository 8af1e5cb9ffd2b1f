import { globSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { decodeText, messageOf } from 'tsddy/sdk';
import { refuse, type Directive } from './directive.ts';
import { MOST_DEPTH, parse } from './parser.ts';

const MOST_INCLUDES = 100_000;

/** Relative names start beside nginx.conf, which is one folder up from the usual site files. */
export function configFolder(file: string): string {
  const folder = path.dirname(path.resolve(file));
  const isSiteFolder = /^(sites-(enabled|available)|conf\.d)$/.test(path.basename(folder));
  return isSiteFolder ? path.dirname(folder) : folder;
}

function includedFiles(include: Directive, folder: string): string[] {
  const [name] = include.args;
  if (!name || include.args.length > 1 || include.block) {
    throw refuse(include, '"include" takes one file or pattern');
  }
  const names = /[*?[]/.test(name) ? globSync(name, { cwd: folder }).sort() : [name];
  return names.map((each) => path.resolve(folder, each));
}

function readIncluded(include: Directive, file: string): Directive[] {
  for (let from = include.source.importedFrom; from; from = from.importedFrom) {
    if (from.file === file) throw refuse(include, `${file} includes itself`);
  }
  let bytes;
  try {
    bytes = readFileSync(file);
  } catch (error) {
    throw refuse(include, `cannot include ${file}: ${messageOf(error)}`);
  }
  return parse(decodeText(bytes, file), file, include.source);
}

/** The directives of a config, with those of the files it includes in their place. */
export function readConfig(text: string, file: string): Directive[] {
  const folder = configFolder(file);
  let includes = 0;
  const expand = (directives: readonly Directive[], depth: number): Directive[] =>
    directives.flatMap((each) => {
      if (depth > MOST_DEPTH) throw refuse(each, 'blocks and includes nest too deeply');
      if (each.name !== 'include') {
        return each.block ? { ...each, block: expand(each.block, depth + 1) } : each;
      }
      if (++includes > MOST_INCLUDES) throw refuse(each, 'there are too many includes');
      return includedFiles(each, folder).flatMap((name) =>
        expand(readIncluded(each, name), depth + 1),
      );
    });
  return expand(parse(text, file), 0);
}
