import { splitHostPort, type HeaderMap } from '../../../../sdk/index.ts';
import type { Rendering } from './rendering.ts';
import { headerDict, requestType } from './request.ts';
import { fixed, ofText, text } from './values/callable.ts';
import { defineType, type Members } from './values/struct.ts';
import { stringList, type Struct, type Value } from './values/value.ts';

/** A template may have changed the headers before it was interrupted, so reading counts too. */
const withHeaders = <T>(rendering: Rendering, use: (headers: HeaderMap) => T) =>
  rendering.once(() => use(rendering.job.responseHeaders));

function change(rendering: Rendering, apply: (headers: HeaderMap) => void): string {
  withHeaders(rendering, apply);
  return '';
}

const responseHeaderType = defineType<Rendering>('templates.WrappedHeader', {
  members: {
    Header: (rendering) => headerDict(withHeaders(rendering, (headers) => headers.clone())),
    Get: (rendering) =>
      ofText((name) => withHeaders(rendering, (headers) => headers.get(name) ?? '')),
    Values: (rendering) =>
      ofText((name) => stringList(withHeaders(rendering, (headers) => headers.getAll(name)))),
    Add: (rendering) =>
      fixed([text, text], (name, value) =>
        change(rendering, (headers) => headers.append(name, value)),
      ),
    Set: (rendering) =>
      fixed([text, text], (name, value) =>
        change(rendering, (headers) => headers.set(name, value)),
      ),
    Del: (rendering) => ofText((name) => change(rendering, (headers) => headers.delete(name))),
  },
});

export interface ContextState {
  readonly rendering: Rendering;
  readonly args: Value[];
}

/** What the dot of a page has. */
export const contextMembers: Members<ContextState> = {
  Args: ({ args }) => args,
  Req: ({ rendering }) => requestType.make({ rendering, target: rendering.job.request }),
  OriginalReq: ({ rendering }) =>
    requestType.make({ rendering, target: rendering.job.request.original }),
  RespHeader: ({ rendering }) => responseHeaderType.make(rendering),
  Cookie: ({ rendering }) => ofText((name) => rendering.job.request.cookie(name) ?? ''),
  Host: ({ rendering }) => splitHostPort(rendering.job.request.host)[0],
  RemoteIP: ({ rendering }) => rendering.job.request.connection.remoteAddress,
  ClientIP: ({ rendering }) => rendering.job.request.clientIp,
};

const contextType = defineType('*templates.TemplateContext', { members: contextMembers });

export const contextOf = (rendering: Rendering, args: Value[]): Struct =>
  contextType.make({ rendering, args });
