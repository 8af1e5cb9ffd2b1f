import { STATUS_CODES } from 'node:http';
import {
  formatAddress,
  type Config,
  type DispatchOutcome,
  type HttpApp,
  type HttpRequest,
  type RouteConfig,
  type RouteStep,
  type RouteTracer,
} from '../../../sdk/index.ts';
import { connectionTo, findBinding } from './arrival.ts';
import type { Question } from './question.ts';

const targetOf = ({ method, uri }: HttpRequest) => `${method} ${uri}`;
const statusText = (status: number) => `${status} ${STATUS_CODES[status] ?? ''}`.trim();

/** Takes notes while a request goes through the routes, and keeps it from those that would act. */
class Walk {
  /** Each row is a place in the config, or nothing, and what stands or happens there. */
  readonly rows: [place: string, text: string][] = [];
  /** The handler that would answer, and was not run. */
  stoppedAt: RouteStep | undefined;
  #failed = false;
  #lastPlace = '';
  readonly #config: Config;

  constructor(config: Config) {
    this.#config = config;
  }

  readonly tracer: RouteTracer = (step, request, response, next) => {
    this.noteFailure(request);
    this.#reach(step);
    const { explain } = step.handler;
    if (explain === 'answer') {
      this.stoppedAt = step;
      return response.end();
    }
    if (explain !== 'run') {
      this.#note(
        `not run; ${explain ? 'taken to pass the request on' : 'it may answer here, or pass the request on'}`,
      );
      return next();
    }
    const before = targetOf(request);
    const rowsBefore = this.rows.length;
    return step.handler.handle(request, response, (wrapped) => {
      // A handler with routes of its own leaves the telling to those.
      if (this.rows.length === rowsBefore && targetOf(request) !== before) {
        this.#note(`${before} becomes ${targetOf(request)}`);
      }
      return next(wrapped);
    });
  };

  /** A Caddyfile's site has no route of its own if it has no name and is alone on its port. */
  enter(server: string): void {
    const { adapter, json } = this.#config;
    const routes: RouteConfig[] | undefined = Object(json).apps.http.servers?.[server]?.routes;
    if (adapter !== 'caddyfile' || !routes || routes.some((route) => route.terminal)) return;
    this.#reach({ name: server, path: () => ['apps', 'http', 'servers', server] });
  }

  noteFailure({ error }: HttpRequest): void {
    if (!error || this.#failed) return;
    this.#failed = true;
    this.#note(`fails with ${statusText(error.status)}${error.message && `: ${error.message}`}`);
  }

  #note(text: string): void {
    this.rows.push(['', `  ${text}`]);
  }

  #reach(step: Omit<RouteStep, 'handler'>): void {
    const at = step.path();
    const source = at.length > 0 ? this.#config.locate?.(at) : undefined;
    const place = source ? `${source.file}:${source.line}` : at.map((key) => `/${key}`).join('');
    const isCaddyfile = this.#config.adapter === 'caddyfile';
    const text = (isCaddyfile && source?.text?.trim().replace(/\s*\{$/, '')) || step.name;
    // One directive may stand for several handlers.
    if (!isCaddyfile || place === '' || place !== this.#lastPlace) this.rows.push([place, text]);
    this.#lastPlace = place;
  }
}

function verdict({ stoppedAt, rows }: Walk, outcome: DispatchOutcome): string {
  const { request, response, answered } = outcome;
  if (stoppedAt) return `Answered by ${stoppedAt.name}, for ${targetOf(request)}.`;
  if (!response) return 'The connection is closed without an answer.';
  if (!answered && !request.error) {
    if (rows.length > 0) return 'Nothing answers it, so the client gets an empty 200.';
    const unless =
      request.scheme === 'https'
        ? ' If no certificate covers the name, its TLS handshake fails first.'
        : '';
    return `No site or route matches, so the client gets an empty 200.${unless}`;
  }
  const location = response.headers.get('location');
  return `Answered with ${statusText(response.status)}${location ? `, to ${location}` : '.'}`;
}

/** The lines that tell what the config does with the request. */
export async function explain(question: Question, config: Config, app: HttpApp | undefined) {
  const binding = findBinding(question, config, app);
  if (typeof binding === 'string') return [binding];
  const { server, address, secure } = binding;
  const walk = new Walk(config);
  walk.enter(server.name);
  const outcome = await server.dispatch(
    { ...question, protocol: 'HTTP/1.1' },
    // Only the head is of interest, so the response is cut at its first byte of body.
    { connection: connectionTo(binding, question), limit: 0, tracer: walk.tracer },
  );
  walk.noteFailure(outcome.request);

  const url = `${secure ? 'https' : 'http'}://${question.host}${question.uri}`;
  const width = Math.max(0, ...walk.rows.map(([place]) => place.length));
  return [
    `${question.method} ${url} reaches the server ${server.name} on ${formatAddress(address)}`,
    ...walk.rows.map(([place, text]) => `  ${place.padEnd(width)}  ${text}`),
    verdict(walk, outcome),
  ];
}
