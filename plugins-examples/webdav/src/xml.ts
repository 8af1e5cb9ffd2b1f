import { STATUS_CODES } from 'node:http';
import { HttpError, messageOf, type HttpRequest, type HttpResponse } from 'tsddy/sdk';

export const DAV = 'DAV:';
export const DECLARATION = '<?xml version="1.0" encoding="utf-8"?>\n';
export const XML_TYPE = 'application/xml; charset=utf-8';
const MOST_BODY_BYTES = 64 * 1024;
const MOST_DEPTH = 32;
/** XML has no way to write these. */
const UNWRITABLE = /[\0-\x08\v\f\x0e-\x1f\ufffe\uffff]/g;

export interface Element {
  readonly namespace: string;
  readonly name: string;
  readonly content: (Element | string)[];
}

export const elementsOf = (parent: Element | undefined): Element[] =>
  parent?.content.filter((each) => typeof each !== 'string') ?? [];

/** The first child of that name in the namespace of WebDAV. */
export const childOf = (parent: Element | undefined, name: string): Element | undefined =>
  elementsOf(parent).find((each) => each.namespace === DAV && each.name === name);

function decode(bytes: Uint8Array): string {
  const mark = bytes.subarray(0, 2).join();
  const encoding = mark === '255,254' ? 'utf-16le' : mark === '254,255' ? 'utf-16be' : 'utf-8';
  return new TextDecoder(encoding, { fatal: true }).decode(bytes).trim();
}

async function parse(text: string): Promise<Element[]> {
  const sax = await import('sax');
  const parser = sax.parser(true, { xmlns: true, strictEntities: true, maxTagDepth: MOST_DEPTH });
  const document: Element = { namespace: '', name: '', content: [] };
  const open = [document];
  parser.onerror = (error) => {
    throw error;
  };
  parser.ondoctype = () => {
    throw new Error('it has a DOCTYPE');
  };
  parser.onopennamespace = ({ prefix, uri }) => {
    if (prefix && !uri) throw new Error(`the prefix ${prefix} stands for no namespace`);
  };
  parser.onopentag = ({ uri, local }) => {
    const element = { namespace: uri, name: local, content: [] };
    open.at(-1)?.content.push(element);
    open.push(element);
  };
  parser.onclosetag = () => void open.pop();
  parser.ontext = parser.oncdata = (part) => void open.at(-1)?.content.push(part);
  parser.write(text).close();
  return elementsOf(document);
}

/** The body of a request, which must be the element `name` of WebDAV. Undefined if it is empty. */
export async function readXml(request: HttpRequest, name: string): Promise<Element | undefined> {
  const bytes = await request.bytes(MOST_BODY_BYTES);
  try {
    const text = decode(bytes);
    if (!text) return undefined;
    const [root, second] = await parse(text);
    if (root?.namespace === DAV && root.name === name && !second) return root;
    throw new Error(`it is not one element ${name} of the namespace ${DAV}`);
  } catch (error) {
    throw new HttpError(400, `the XML body is refused: ${messageOf(error)}`);
  }
}

export const escape = (text: string): string =>
  text.replace(UNWRITABLE, '\ufffd').replace(/[&<>"\r]/g, (sign) => `&#${sign.charCodeAt(0)};`);

/** An element of WebDAV around markup. Every answer declares the prefix. */
export const dav = (name: string, markup = ''): string =>
  markup ? `<D:${name}>${markup}</D:${name}>` : `<D:${name}/>`;

export function serialize(node: Element | string): string {
  if (typeof node === 'string') return escape(node);
  const { namespace, name, content } = node;
  const markup = content.map(serialize).join('');
  if (namespace === DAV) return dav(name, markup);
  return `<${name} xmlns="${escape(namespace)}">${markup}</${name}>`;
}

export function propstat(status: number, properties: readonly string[]): string {
  const line = dav('status', `HTTP/1.1 ${status} ${STATUS_CODES[status]}`);
  return dav('propstat', dav('prop', properties.join('')) + line);
}

export function sendXml(
  response: HttpResponse,
  status: number,
  name: string,
  markup: string,
): void {
  response.status = status;
  response.headers.set('Content-Type', XML_TYPE);
  response.end(`${DECLARATION}<D:${name} xmlns:D="${DAV}">${markup}</D:${name}>`);
}
