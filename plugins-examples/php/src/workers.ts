// FrankenPHP keeps a worker script running, and hands it one request after another. php-fpm cannot,
// so here such a script is started for each request, and told after one that no more will come.
import { realpath } from 'node:fs/promises';
import path from 'node:path';
import type { Context } from 'tsddy/sdk';
import type { WorkerConfig } from './config.ts';

/** Gives a worker script the functions that it calls, and then runs it as if it had been asked for. */
export const WORKER_RUNNER = `<?php
function frankenphp_handle_request(callable $handler): bool
{
    static $served = false;
    if ($served) {
        exit;
    }
    $served = true;
    $handler();
    fastcgi_finish_request();
    return false;
}

function frankenphp_finish_request(): bool
{
    return fastcgi_finish_request();
}

$_SERVER['SCRIPT_FILENAME'] = $_SERVER['TSDDY_WORKER'];
unset($_SERVER['TSDDY_WORKER']);
chdir(dirname($_SERVER['SCRIPT_FILENAME']));
require $_SERVER['SCRIPT_FILENAME'];
`;

/** Laravel Octane's script refuses to run outside a true worker. Laravel's index.php lies beside it. */
export const OCTANE_WORKER = 'frankenphp-worker.php';

const WITHOUT_EFFECT = ['num', 'max_threads', 'watch', 'max_consecutive_failures'] as const;

export function warnOfWorkers(workers: readonly WorkerConfig[], ctx: Context): void {
  for (const [index, worker] of workers.entries()) {
    const idle = WITHOUT_EFFECT.filter((option) => worker[option] !== undefined);
    const message =
      `the worker ${worker.name || worker.file_name} is not kept running: its requests are served ` +
      'by php-fpm in the classic way, which starts the application anew for each';
    const more = idle.length > 0 ? `; without effect: ${idle.join(', ')}` : '';
    ctx.warn(message + more, 'workers', index);
  }
}

/** Whether two paths lead to one file, now. Links are swapped when a new release is deployed. */
export async function isSameFile(first: string, second: string): Promise<boolean> {
  if (first === second) return true;
  if (path.basename(first) !== path.basename(second)) return false;
  const [one, other] = await Promise.all(
    [first, second].map((each) => realpath(each).catch(String)),
  );
  return one === other;
}
