import { IssuerError, parseRetryAfter } from '../../../../../sdk/index.ts';
import type { HttpAnswer } from '../../../../../sdk/net/index.ts';
import { ERROR_PREFIX, type Problem } from './resources.ts';

const kindOf = ({ type }: Problem) => String(type ?? 'error').replace(ERROR_PREFIX, '');

/** A problem document as a sentence. */
export function describeProblem(problem?: Problem | null): string {
  // What stands in front of a CA answers with JSON of its own.
  const parts = [problem, ...(Array.isArray(problem?.subproblems) ? problem.subproblems : [])].map(
    (each): Problem => Object(each),
  );
  return parts.map((each) => `${each.detail ?? 'no reason given'} (${kindOf(each)})`).join('; ');
}

/** When an answer says to come back, if it does. */
export function retryTimeOf({ headers }: HttpAnswer): Date | undefined {
  const wait = parseRetryAfter(headers['retry-after']);
  return wait === undefined ? undefined : new Date(Date.now() + wait);
}

function objectIn({ text }: HttpAnswer) {
  try {
    const value = JSON.parse(text);
    return typeof value === 'object' && value !== null ? value : undefined;
  } catch {
    return undefined;
  }
}

/** The JSON of an answer. The CA is trusted to keep to the RFC's shapes. */
export function jsonOf<T>(answer: HttpAnswer): T {
  const value = objectIn(answer);
  if (!value) throw new IssuerError(`the CA answered with status ${answer.status} and no JSON`);
  return value;
}

/** A request that the CA has refused. */
export class Refusal extends IssuerError {
  /** Such as `badNonce`. */
  readonly kind: string;
  readonly status: number;

  constructor(url: string, answer: HttpAnswer) {
    // What stands in front of a CA answers with pages of its own.
    const problem: Problem = objectIn(answer) ?? {};
    super(`${url} answered ${answer.status}: ${describeProblem(problem)}`, {
      retryAfter: retryTimeOf(answer),
    });
    this.kind = kindOf(problem);
    this.status = answer.status;
  }
}

/** Whether the CA has said no to the request itself, so that asking later would not help. */
export const isFinalRefusal = (error: unknown): error is Refusal =>
  error instanceof Refusal &&
  error.status < 500 &&
  ![408, 429].includes(error.status) &&
  error.kind !== 'badNonce';
