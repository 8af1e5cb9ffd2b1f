import { IssuerError, parseRetryAfter, type WebApiAnswer } from '../../../../../sdk/index.ts';
import { ERROR_PREFIX, type Problem } from './resources.ts';

const kindOf = ({ type = 'error' }: Problem) => type.replace(ERROR_PREFIX, '');

/** A problem document as a sentence. */
export function describeProblem(problem: Problem = {}): string {
  const parts = [problem, ...(problem.subproblems ?? [])];
  return parts.map((each) => `${each.detail ?? 'no reason given'} (${kindOf(each)})`).join('; ');
}

/** When an answer says to come back, if it does. */
export function retryTimeOf({ headers }: WebApiAnswer): Date | undefined {
  const wait = parseRetryAfter(headers['retry-after']);
  return wait === undefined ? undefined : new Date(Date.now() + wait);
}

/** The JSON of an answer. The CA is trusted to keep to the RFC's shapes. */
export function jsonOf<T>({ status, text }: WebApiAnswer): T {
  try {
    return JSON.parse(text);
  } catch {
    throw new IssuerError(`the CA answered with status ${status} and no JSON`);
  }
}

/** A request that the CA has refused. */
export class Refusal extends IssuerError {
  /** Such as `badNonce`. */
  readonly kind: string;
  readonly status: number;

  constructor(url: string, answer: WebApiAnswer) {
    const problem = answer.headers['content-type']?.includes('json') ? jsonOf<Problem>(answer) : {};
    super(`${url} answered ${answer.status}: ${describeProblem(problem)}`, {
      retryAfter: retryTimeOf(answer),
    });
    this.kind = kindOf(problem);
    this.status = answer.status;
  }
}
