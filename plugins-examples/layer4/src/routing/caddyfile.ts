import { didYouMean, type CaddyfileLine, type ModuleConfig } from 'tsddy/sdk';
import type { RoutingConfig } from './schema.ts';
import { explainUnbuilt } from './unbuilt.ts';

type Readers = Readonly<Record<string, (line: CaddyfileLine) => unknown>>;

export function readMatcherSet(line: CaddyfileLine): ModuleConfig {
  const { name } = line;
  const set = line.moduleMap('layer4.matchers');
  if (Object.keys(set).length === 0) throw line.error(`${name} needs at least one matcher`);
  return set;
}

function readRoute(line: CaddyfileLine, sets: ReadonlyMap<string, ModuleConfig>) {
  const match = line.args().map((name) => {
    const set = sets.get(name);
    if (set) return set;
    const hint = didYouMean(name, sets.keys()) ?? 'define it in the same block, as in "@name tls"';
    throw line.error(`the matcher ${name} is not defined`, hint);
  });
  const handle = line.block().map((each) => each.module('layer4.handlers', each.name));
  return { ...(match.length > 0 && { match }), ...(handle.length > 0 && { handle }) };
}

function readBlock(line: CaddyfileLine, more: Readers): RoutingConfig {
  const config: RoutingConfig = {};
  const sets = new Map<string, ModuleConfig>();
  const routes: CaddyfileLine[] = [];
  const readers = new Map(Object.entries(more))
    .set('route', (each) => routes.push(each))
    .set('matching_timeout', (each) => (config.matching_timeout = each.duration()));
  for (const each of line.block()) {
    const { name } = each;
    const read = readers.get(name);
    if (read) read(each);
    else if (sets.has(name)) throw each.error(`the matcher ${name} is defined twice`);
    else if (/^@./.test(name)) sets.set(name, readMatcherSet(each));
    else {
      const hint = didYouMean(name, readers.keys()) ?? 'handlers go in a "route" block';
      throw each.error(`layer4 has no option "${name}" here`, hint);
    }
  }
  if (routes.length > 0) config.routes = routes.map((each) => readRoute(each, sets));
  return config;
}

/** Reads a block of named matchers and routes. `more` reads the other lines that it may have. */
export function readRouting(line: CaddyfileLine, more: Readers = {}): RoutingConfig {
  try {
    return readBlock(line, more);
  } catch (error) {
    return explainUnbuilt(error);
  }
}
