import { IpRanges, type Endpoints } from 'tsddy/sdk';
import type { Place } from './place.ts';

/** A client, with its name once it has logged in. */
export type Peer = Endpoints & { readonly user?: string };
export type Matcher = (peer: Peer) => boolean;

/** A matcher whose list is misspelled must not pass for an empty one, which `not` would turn round. */
function listOf(place: Place, config: unknown, name: string): string[] {
  const { [name]: list, ...rest } = Object(config);
  const isList = Array.isArray(list) && list.every((each) => typeof each === 'string');
  if (isList && Object.keys(rest).length === 0) return list;
  throw place.error(`this matcher takes "${name}", a list of strings, and nothing else`);
}

function compileMatcher(place: Place, name: string, config: unknown, known: string[]): Matcher {
  if (name === 'not') {
    const matches = compileMatch(place, config, known);
    return (peer) => !matches(peer);
  }
  if (!known.includes(name)) throw place.unbuilt(`the matcher ${name}`);
  if (name === 'user') {
    const users = new Set<string | undefined>(listOf(place, config, 'users'));
    return ({ user }) => users.has(user);
  }
  const ranges = place.attempt(() => new IpRanges(listOf(place, config, 'ranges')));
  return (peer) => ranges.contains(name === 'local_ip' ? peer.localAddress : peer.remoteAddress);
}

/** Matches if all matchers of any one set do, or if there is no set. */
export function compileMatch(place: Place, sets: unknown, known: string[]): Matcher {
  if (!Array.isArray(sets) || sets.some((set) => Object(set) !== set)) {
    throw place.error('expected a list of matcher sets');
  }
  const compiled = sets.map((set, index) =>
    Object.entries(set).map(([name, config]) =>
      compileMatcher(place.at(index, name), name, config, known),
    ),
  );
  return (peer) =>
    compiled.length === 0 || compiled.some((set) => set.every((matches) => matches(peer)));
}
