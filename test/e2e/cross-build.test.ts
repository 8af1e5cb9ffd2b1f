import { expect, test } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { lacks } from '../support/tools.ts';
import { buildSpace, succeed } from '../support/tsbuild.ts';

const SYSTEM = '/usr/aarch64-linux-gnu';
const LIBRARIES = ['libc.so.6', 'libstdc++.so.6', 'libatomic.so.1'].map(
  (name) => `${SYSTEM}/lib/${name}`,
);

test.skipIf(lacks('qemu-aarch64', ...LIBRARIES))(
  'the linux-arm64 binary runs under qemu',
  async () => {
    await using space = await buildSpace({}, { sharedCache: true });
    await space.tsbuild(['--target', 'linux-arm64']);
    expect(await succeed(['qemu-aarch64', '-L', SYSTEM, space.at('tsddy'), 'version'])).toContain(
      manifest.version,
    );
  },
  300_000,
);
