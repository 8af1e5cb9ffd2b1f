import { readdir, readFile } from 'node:fs/promises';
import type { MetricSnapshot } from '../../sdk/index.ts';

/** What Linux tells of the process's file descriptors; nothing on other systems. */
async function descriptors(): Promise<{ open?: number; most?: number }> {
  try {
    const limits = await readFile('/proc/self/limits', 'latin1');
    const most = /^Max open files\s+(\d+)/m.exec(limits)?.[1];
    return { open: (await readdir('/proc/self/fd')).length, most: most ? Number(most) : undefined };
  } catch {
    return {};
  }
}

/** The `process_*` metrics that every Prometheus client has. They cover all threads. */
export async function processMetrics(): Promise<MetricSnapshot[]> {
  const { user, system } = process.cpuUsage();
  const { open, most } = await descriptors();
  const started = Math.round(Date.now() / 1000 - process.uptime());
  const rows = [
    ['process_cpu_seconds_total', 'CPU time used, in seconds.', (user + system) / 1e6],
    ['process_resident_memory_bytes', 'Resident memory.', process.memoryUsage.rss()],
    ['process_start_time_seconds', 'When the process started, in seconds since 1970.', started],
    ['process_open_fds', 'Open file descriptors.', open],
    ['process_max_fds', 'The limit on open file descriptors.', most],
  ] as const;
  return rows.map(([name, help, value]) => ({
    name,
    help,
    type: name.endsWith('_total') ? 'counter' : 'gauge',
    series: value === undefined ? [] : [{ labels: [], value }],
  }));
}
