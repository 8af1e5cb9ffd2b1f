import { HeaderMap, splitHostPort } from '../../../../sdk/index.ts';
import type { EffectArguments } from './effects.ts';
import type { Rendering } from './rendering.ts';
import { headerDict, requestType } from './request.ts';
import { fixed, ofText, text } from './values/callable.ts';
import { defineType, type Members } from './values/struct.ts';
import { stringList, type Struct, type Value } from './values/value.ts';

function change(rendering: Rendering, ...args: EffectArguments<'changeHeader'>): string {
  rendering.effect('changeHeader', ...args);
  return '';
}

const responseHeaderType = defineType<Rendering>('templates.WrappedHeader', {
  members: {
    Header: (rendering) => headerDict(HeaderMap.fromWire(rendering.effect('responseHeaders'))),
    Get: (rendering) => ofText((name) => rendering.effect('responseHeader', name)[0] ?? ''),
    Values: (rendering) => ofText((name) => stringList(rendering.effect('responseHeader', name))),
    Add: (rendering) => fixed([text, text], (...field) => change(rendering, 'append', ...field)),
    Set: (rendering) => fixed([text, text], (...field) => change(rendering, 'set', ...field)),
    Del: (rendering) => ofText((name) => change(rendering, 'delete', name)),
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
  Cookie: ({ rendering }) => ofText((name) => rendering.effect('cookie', name) ?? ''),
  Host: ({ rendering }) => splitHostPort(rendering.job.request.host)[0],
  RemoteIP: ({ rendering }) => rendering.job.request.connection.remoteAddress,
  ClientIP: ({ rendering }) => rendering.job.request.clientIp,
};

const contextType = defineType('*templates.TemplateContext', { members: contextMembers });

export const contextOf = (rendering: Rendering, args: Value[]): Struct =>
  contextType.make({ rendering, args });
