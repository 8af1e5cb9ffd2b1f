// `tsddy/sdk/http1`: the syntax of HTTP/1 messages, for modules that read or write it themselves.
// A `LineReader` gathers the head, `parseFields` reads its header lines, `bodyFraming` tells how the
// body ends, and a `BodyReader` reads that. Requests are held to the grammar wherever the end of a
// message depends on it. Responses may have the slips of small devices, as they are framed anew.
export { BodyReader, bodyFraming, type BodyFraming } from './body.ts';
export { fieldLines, parseFields } from './fields.ts';
export { LineReader } from './lines.ts';
export { MalformedMessage, type MessageKind } from './malformed.ts';
