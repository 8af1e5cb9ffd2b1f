import { expect, test } from 'vitest';
import installed from '../../package-lock.json' with { type: 'json' };
import { TARGETS } from '../targets.ts';
import { PACKAGED_RUNTIME } from './runtime.ts';

test.for(Object.entries(TARGETS))(
  'the recorded Node for %s is the one that npm installs',
  ([target, { runtime }]) => {
    const { version, integrity } = PACKAGED_RUNTIME;
    expect(installed.packages[`node_modules/${runtime}`]).toMatchObject({
      version,
      integrity: integrity[target],
    });
  },
);
