import { availableParallelism, totalmem } from 'node:os';
import { expect, test } from 'vitest';
import { limitsUnder } from '../../sdk/limits.ts';
import { Scratch } from '../../test/kit/scratch.ts';
import { usualWorkers, youngGenerationMib } from './limits.ts';

const MIB = 2 ** 20;
const UNLIMITED_V1 = '9223372036854771712\n';

async function limitsOf(groups, files) {
  const inGroups = Object.entries(files).map(([name, text]) => [`sys/fs/cgroup/${name}`, text]);
  await using root = await Scratch.create({
    'proc/self/cgroup': groups,
    ...Object.fromEntries(inGroups),
  });
  return limitsUnder(root.dir);
}

test.each([
  [
    'v2 in a container',
    '0::/\n',
    { 'memory.max': '268435456\n', 'memory.high': 'max\n', 'cpu.max': '50000 100000\n' },
  ],
  [
    'v2 on a parent group',
    '0::/web.slice/tsddy.service\n',
    {
      'web.slice/memory.high': '268435456\n',
      'web.slice/cpu.max': '100000 100000\n',
      'web.slice/tsddy.service/memory.max': '1073741824\n',
      'web.slice/tsddy.service/cpu.max': 'max 100000\n',
    },
  ],
  [
    'v1 in a container, which sees its group as the top one',
    '5:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc\n1:name=systemd:/docker/abc\n0::/\n',
    {
      'memory/memory.limit_in_bytes': '268435456\n',
      'cpu,cpuacct/cpu.cfs_quota_us': '80000\n',
      'cpu,cpuacct/cpu.cfs_period_us': '100000\n',
    },
  ],
])('the limits of cgroup %s are found', async (_, groups, files) => {
  expect(await limitsOf(groups, files)).toEqual({ cores: 1, bytes: 256 * MIB });
});

test.each([
  ['', {}],
  ['0::/\n', { 'memory.max': 'max\n', 'cpu.max': 'max 100000\n' }],
  [
    '5:memory:/\n3:cpu:/\n',
    {
      'memory/memory.limit_in_bytes': UNLIMITED_V1,
      'cpu/cpu.cfs_quota_us': '-1\n',
      'cpu/cpu.cfs_period_us': '100000\n',
    },
  ],
])('without a limit in %j, the machine is the limit', async (groups, files) => {
  expect(await limitsOf(groups, files)).toEqual({
    cores: availableParallelism(),
    bytes: totalmem(),
  });
});

test.each([
  [64, 64, 1, 12],
  [64, 128, 1, 24],
  [64, 256, 2, 24],
  [64, 512, 4, 24],
  [64, 4096, 8, 96],
  [2, 1024, 2, 96],
])(
  '%i cores and %i MiB get %i workers with %i MiB for new objects',
  (cores, mib, workers, young) => {
    const limits = { cores, bytes: mib * MIB };
    expect([usualWorkers(limits), youngGenerationMib(limits, workers)]).toEqual([workers, young]);
  },
);
