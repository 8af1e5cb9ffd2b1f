// One order, from its creation to the download. A CA issues when an order is finalized, so from
// then on every failure leads back to that order and never to a new one.
import { setTimeout as sleep } from 'node:timers/promises';
import {
  IssuerError,
  messageOf,
  parseRetryAfter,
  type CertificateOrder,
  type Logger,
} from '../../../../sdk/index.ts';
import type { HttpAnswer } from '../../../../sdk/net/index.ts';
import { downloadChain } from './chains.ts';
import type { Solver } from './challenges/solvers.ts';
import { thumbprintOf } from './protocol/jws.ts';
import { describeProblem, isFinalRefusal, jsonOf, Refusal } from './protocol/problem.ts';
import {
  identifierOf,
  type Authorization,
  type Challenge,
  type Order,
} from './protocol/resources.ts';
import type { Session } from './protocol/session.ts';
import { renewalIdOf } from './renewal-info.ts';
import type { AcmeConfig } from './schema.ts';

/** What one order is placed with. */
export interface Placement extends Pick<
  CertificateOrder,
  'names' | 'csr' | 'replaces' | 'unfinished' | 'signal'
> {
  /** Signed by the account. */
  readonly session: Session;
  /** In the order to try them. */
  readonly solvers: readonly Solver[];
  readonly profile?: string;
  /** In milliseconds; 0 lets the CA choose. */
  readonly lifetime: number;
  readonly preferredChains: AcmeConfig['preferred_chains'];
  readonly log: Logger;
}

/** By challenge type, why it has failed. */
type Failures = Map<string, string>;

const LONGEST_POLL = 5 * 60_000;
const LONGEST_PAUSE = 60_000;
const FINALIZE_TRIES = 3;
/** About a minute in all. */
const RETRIES_WHEN_ISSUED = 8;

/** Waits as long as an answer asks for, and at least `least`. */
function pauseAfter({ headers }: HttpAnswer, least: number, signal: AbortSignal): Promise<void> {
  const asked = Math.min(parseRetryAfter(headers['retry-after']) ?? 0, LONGEST_PAUSE);
  return sleep(Math.max(least, asked), undefined, { signal });
}

/** Reads a resource until the CA has done working on it, or the time is up. */
async function poll<T>(
  read: () => Promise<HttpAnswer>,
  isInProgress: (resource: T, answer: HttpAnswer) => boolean,
  signal: AbortSignal,
): Promise<T> {
  const end = performance.now() + LONGEST_POLL;
  for (let pause = 100; ; pause = Math.min(pause * 2, 5000)) {
    const answer = await read();
    const resource = jsonOf<T>(answer);
    if (!isInProgress(resource, answer) || performance.now() > end) return resource;
    await pauseAfter(answer, pause, signal);
  }
}

async function createOrder({ session, names, replaces, profile, lifetime, log }: Placement) {
  const { renewalInfo, meta } = session.directory;
  const profiles = Object.keys(meta?.profiles ?? {});
  if (profile && !profiles.includes(profile)) {
    throw new IssuerError(
      `the CA has no profile "${profile}"; it offers ${profiles.join(', ') || 'none'}`,
    );
  }
  const notAfter = lifetime
    ? new Date(Date.now() + lifetime).toISOString().replace(/\.\d+/, '')
    : undefined;
  const request = { identifiers: names.map(identifierOf), profile, notAfter };
  const replacedId = renewalInfo && replaces ? await renewalIdOf(replaces) : undefined;
  const answer = await session
    .createOrder({ ...request, replaces: replacedId })
    .catch((error: unknown) => {
      // The old certificate may be another account's, replaced already, or unknown to the CA, which
      // Pebble says with a 500. None of that must stop a renewal.
      const isObjection =
        isFinalRefusal(error) || (error instanceof Refusal && error.status === 500);
      if (!replacedId || !isObjection) throw error;
      log.info('ordering again without naming the old certificate', { names, error });
      return session.createOrder(request);
    });
  const { location: url } = answer.headers;
  if (!url) throw new IssuerError('the CA gave the order no URL');
  return { ...jsonOf<Order>(answer), url };
}

/** Has the CA look for the proof. Gives what it found wrong, if anything. */
async function validate(url: string, challenge: Challenge, { session, signal }: Placement) {
  const stateIn = ({ challenges }: Authorization) =>
    challenges.find(({ type }) => type === challenge.type);
  // A repeated request is refused if the CA had acted on the first, whose answer was lost.
  const refusal = await session.completeChallenge(challenge.url).then(
    () => undefined,
    (error: unknown) => (isFinalRefusal(error) ? error : Promise.reject(error)),
  );
  function isInProgress(authorization: Authorization, { headers }: HttpAnswer): boolean {
    const { status, error } = stateIn(authorization) ?? {};
    if (authorization.status !== 'pending' || status === 'invalid') return false;
    // step-ca leaves a challenge that has failed pending, and never comes back to it.
    const isGivenUp = refusal || (error?.type && !headers['retry-after']);
    return !(status === 'pending' && isGivenUp);
  }
  const result = await poll(() => session.read(url), isInProgress, signal);
  if (result.status === 'valid') return undefined;
  const problem = stateIn(result)?.error ?? result.challenges.find(({ error }) => error)?.error;
  if (problem) return describeProblem(problem);
  return refusal?.message ?? `the authorization is ${result.status}, and the CA gives no reason`;
}

/** Proves one name by the first challenge that has not failed yet. False if that fails too. */
async function authorize(url: string, placement: Placement, failures: Failures): Promise<boolean> {
  const { session, solvers, signal, log } = placement;
  const { status, identifier, challenges } = jsonOf<Authorization>(await session.read(url));
  if (status === 'valid') return true;
  const offered = new Map(challenges.map((challenge) => [challenge.type, challenge]));
  const solver = solvers.find(({ type }) => offered.has(type) && !failures.has(type));
  const challenge = solver && offered.get(solver.type);
  if (!challenge) {
    const none = `none of the challenges that the CA offers for ${identifier.value} is enabled: ${[...offered.keys()].join(', ')}`;
    throw new IssuerError([...failures.values()].join('; ') || none);
  }
  const { type, token } = challenge;
  function fail(reason: string): false {
    log.warn('a challenge failed', {
      identifier: identifier.value,
      challenge_type: type,
      error: reason,
    });
    failures.set(type, `${type} failed for ${identifier.value}: ${reason}`);
    return false;
  }

  log.info('trying to solve a challenge', { identifier: identifier.value, challenge_type: type });
  await using cleanup = new AsyncDisposableStack();
  try {
    await solver.present(
      { identifier, token, keyAuthorization: `${token}.${thumbprintOf(session.signer.key)}` },
      cleanup,
    );
  } catch (error) {
    signal.throwIfAborted();
    return fail(messageOf(error));
  }
  const reason = await validate(url, challenge, placement);
  return reason === undefined || fail(reason);
}

/** The URL of an order whose names are all proved. A failed challenge spoils its order, so each try has its own. */
async function authorizedOrder(placement: Placement): Promise<string> {
  const failures: Failures = new Map();
  while (failures.size < placement.solvers.length) {
    const order = await createOrder(placement);
    let isProved = true;
    for (const url of order.authorizations) isProved &&= await authorize(url, placement, failures);
    if (isProved) return order.url;
  }
  throw new IssuerError([...failures.values()].join('; '));
}

/** Takes an order to its end. After any failure to finalize, only the order tells what has happened. */
async function finalized(url: string, placement: Placement): Promise<Order> {
  const { session, csr, unfinished, signal } = placement;
  const current = () =>
    poll<Order>(
      () => session.read(url, unfinished?.id ? RETRIES_WHEN_ISSUED : undefined),
      ({ status }) => status === 'pending' || status === 'processing',
      signal,
    );
  let order = await current();
  for (let tries = 1; order.status === 'ready' && tries <= FINALIZE_TRIES; tries++) {
    await unfinished?.remember(url);
    try {
      const answer = await session.finalize(order.finalize, csr);
      order = jsonOf(answer);
      if (order.certificate) break;
      await pauseAfter(answer, 0, signal);
    } catch (error) {
      const asked = error instanceof IssuerError && error.retryAfter?.getTime();
      const pause = asked ? asked - Date.now() : 500 * tries;
      if (signal.aborted) throw error;
      if (pause > LONGEST_PAUSE) {
        // A rate limit says that the CA has not acted.
        if (error instanceof Refusal && error.status === 429) await unfinished?.forget();
        throw error;
      }
      const isTaken = error instanceof Refusal && error.kind === 'orderNotReady';
      const isRefused = isFinalRefusal(error) && !isTaken;
      if (!isRefused) await sleep(Math.max(pause, 0), undefined, { signal });
      order = await current();
      const isGivenUp = order.status === 'ready' && (isRefused || tries === FINALIZE_TRIES);
      // A replica that lags still calls the order ready, though an earlier request has finalized it.
      if (isGivenUp && isTaken) throw new IssuerError(error.message, { cause: error });
      if (isGivenUp || (order.status === 'invalid' && !order.error)) {
        await unfinished?.forget();
        throw error;
      }
      continue;
    }
    order = await current();
  }
  return order;
}

/** Orders a certificate, or goes on with an order that was finalized, and gives its chain and URL. */
export async function placeOrder(placement: Placement): Promise<{ chain: string; url: string }> {
  const { session, unfinished, preferredChains } = placement;
  try {
    const order = await finalized(unfinished?.id ?? (await authorizedOrder(placement)), placement);
    const { certificate: url, status, error } = order;
    if (!url) {
      if (status !== 'processing') await unfinished?.forget();
      throw new IssuerError(`the order is ${status}: ${describeProblem(error)}`);
    }
    const read = (each: string) => session.read(each, RETRIES_WHEN_ISSUED);
    const chain = await downloadChain(url, read, preferredChains);
    return { chain, url };
  } catch (error) {
    if (isFinalRefusal(error)) await unfinished?.forget();
    throw error;
  }
}
