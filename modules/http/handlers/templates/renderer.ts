// Decides where a template runs. It starts on the thread that serves its request, which is all that
// most need. One that outgrows the limits there is run again in the pool, where it has a deadline
// and asks that thread for its effects.
import { setTimeout as sleep } from 'node:timers/promises';
import {
  defineTask,
  HeaderMap,
  ownerOf,
  shareThread,
  type HttpRequest,
  type MaybePromise,
  type RequestTarget,
  type TemplateJob,
  type WorkOwner,
} from '../../../../sdk/index.ts';
import { byteCache, detached } from '../../files/memory.ts';
import { run, wait, type Steps } from '../../files/steps.ts';
import { Journal, type Question } from './effects.ts';
import { MOST_MILLISECONDS, MOST_SERVING_MILLISECONDS, Run } from './limits.ts';
import { Rendering, type JobView, type RequestView } from './rendering.ts';

/** For so long in all, a pool thread waits for effects. Then the template gives up its place. */
const PATIENCE_MS = 500;
/** A template can work through its request's head in one step. */
const MOST_SERVING_HEAD = 32 * 1024;

type Program<Data> = (rendering: Rendering, data: Data) => string;

/** What a pool thread is sent. */
interface Order<Data> {
  readonly job: Omit<JobView, 'request'>;
  readonly request: Omit<RequestView, 'headers'>;
  readonly headers: string[];
  readonly data: Data;
  readonly drawn: unknown[];
  readonly timeLeft: number;
}

/** Without `output`, the template waits for an effect. */
interface Progress {
  readonly output?: string;
  readonly drawn: unknown[];
  /** The time of all runs, and of the last alone. */
  readonly spent: number;
  readonly lastRun: number;
}

/** The pages that were last found costly, by template and path. They go to the pool at once. */
const costly = byteCache<true>(256 * 1024, () => 0);

const pageOf = ({ name, request }: JobView) => `${name} ${request.original.path}`;
/** A run that gets to its end may be this late, as code that runs for the first time is. */
const SLACK_MS = 100;

const targetOf = ({ method, uri, path, rawPath, rawQuery }: RequestTarget): RequestTarget => ({
  method,
  uri,
  path,
  rawPath,
  rawQuery,
});

function describe({ name, source, root, delimiters, functions, request }: TemplateJob) {
  const { original, host, protocol, clientIp, connection, body, headers } = request;
  const { remoteAddress, remotePort, tls } = connection;
  return {
    job: { name, source, root, delimiters, functions: new Set(functions.keys()) },
    request: {
      ...targetOf(request),
      original: targetOf(original),
      host,
      protocol,
      clientIp,
      connection: { remoteAddress, remotePort, tls: tls !== undefined },
      body: body !== undefined,
    },
    headers: [...headers.toWire()],
  };
}

const hasLargeHead = ({ original, uri, headers }: HttpRequest) =>
  headers.toWire().reduce((sum, { length }) => sum + length, uri.length + original.uri.length) >
  MOST_SERVING_HEAD;

const UNDER_WAY = Promise.resolve();

/** On a pool thread. */
async function runOrder<Data>(
  program: Program<Data>,
  { job, request, headers, data, drawn, timeLeft }: Order<Data>,
  ask: (question: Question) => unknown,
): Promise<Progress> {
  function answer(question: Question): unknown {
    const reply = ask(question);
    return Array.isArray(reply) ? reply[0] : UNDER_WAY;
  }
  const view = { ...job, request: { ...request, headers: HeaderMap.fromWire(headers) } };
  const rendering = new Rendering(view, answer, drawn);
  for (let spent = 0; ;) {
    const limits = new Run(false, timeLeft - spent);
    const output = rendering.attempt(limits, () => program(rendering, data));
    const lastRun = limits.spent;
    spent += lastRun;
    if (typeof output === 'string') return { output, drawn, spent, lastRun };
    if (output === UNDER_WAY) return { drawn, spent, lastRun };
    await output;
  }
}

/** Answers a pool thread: with a list of the effect's value, or with nothing if that takes long. */
class Liaison {
  /** The effect that the template has stopped at. */
  pending: Promise<unknown> | undefined;
  readonly #journal: Journal;
  #patience = PATIENCE_MS;

  constructor(journal: Journal) {
    this.#journal = journal;
  }

  readonly answer = async (question: Question): Promise<[unknown] | undefined> => {
    let value = this.#journal.answer(question);
    if (value instanceof Promise && this.#patience > 0) {
      const start = performance.now();
      await Promise.race([value, sleep(this.#patience, undefined, { ref: false })]);
      this.#patience -= performance.now() - start;
      value = this.#journal.answer(question);
    }
    if (!(value instanceof Promise)) return [value];
    this.pending = value;
    return undefined;
  };
}

/**
 * Makes the function that renders jobs with `program`. Call it at the top level of the file at
 * `url`. `data` must be plain, since it may be copied to another thread.
 */
export function defineRenderer<Data = void>(url: string, what: string, program: Program<Data>) {
  const runInPool = defineTask(
    // The template's own checks come first, and can name the line.
    { url, what: `rendering ${what}`, timeout: MOST_MILLISECONDS + 500 },
    (order: Order<Data>, ask) => runOrder(program, order, ask),
  );

  /** Undefined if the template outgrows this thread. */
  function* renderHere(rendering: Rendering, data: Data, owner: WorkOwner) {
    const { job } = rendering;
    for (let timeLeft = MOST_SERVING_MILLISECONDS; timeLeft > 0;) {
      yield* wait(shareThread(owner));
      if (costly.size > 0 && costly.has(pageOf(job))) break;
      const limits = new Run(true, timeLeft);
      let output;
      try {
        output = rendering.attempt(limits, () => program(rendering, data));
      } finally {
        if (limits.isLate && (limits.hasOutgrown || limits.spent > timeLeft + SLACK_MS)) {
          costly.set(detached(pageOf(job)), true);
        }
      }
      if (!(output instanceof Promise)) return output;
      timeLeft -= limits.spent;
      yield output;
      owner.signal?.throwIfAborted();
    }
    return undefined;
  }

  async function renderInPool(
    start: Omit<Order<Data>, 'timeLeft'>,
    journal: Journal,
    owner: WorkOwner,
  ) {
    for (let order = { ...start, timeLeft: MOST_MILLISECONDS }; ;) {
      const liaison = new Liaison(journal);
      const { output, drawn, spent, lastRun } = await runInPool(order, {
        owner,
        answer: liaison.answer,
      });
      if (output !== undefined) return { output, isCostly: lastRun >= MOST_SERVING_MILLISECONDS };
      order = { ...order, drawn, timeLeft: order.timeLeft - spent };
      await liaison.pending;
    }
  }

  function* render(job: TemplateJob, data: Data, owner: WorkOwner): Steps<string> {
    const journal = new Journal(job, owner);
    const drawn: unknown[] = [];
    const rendering = new Rendering(job, (question) => journal.answer(question), drawn, owner);
    try {
      const here = hasLargeHead(job.request)
        ? undefined
        : yield* renderHere(rendering, data, owner);
      if (here !== undefined) return here;
      const order = { ...describe(job), data, drawn };
      const { output, isCostly } = yield* wait(renderInPool(order, journal, owner));
      if (!isCostly) costly.delete(pageOf(job));
      return output;
    } finally {
      journal.close();
    }
  }

  return (job: TemplateJob, data: Data, owner = ownerOf(job.request)): MaybePromise<string> =>
    run(render(job, data, owner));
}
