import { expect, test } from 'vitest';
import core from '../../package.json' with { type: 'json' };
import { checkPeerRange } from './peer-range.ts';

const check = (tsddy) => () =>
  checkPeerRange('stamp', { version: '1.0.0', peerDependencies: { tsddy } });

test.for(['>=0.1.0', '^0.1.0', '~0.1.0', '0.1.0', '0.1.x', '*', `^${core.version}`])(
  'a plugin for tsddy %s builds',
  (range) => expect(check(range)).not.toThrow(),
);

test.for([`>${core.version}`, '^9', '<0.1.0'])('a plugin for tsddy %s is refused', (range) => {
  expect(check(range)).toThrow(`stamp@1.0.0 needs tsddy ${range}, and this is tsddy`);
});
