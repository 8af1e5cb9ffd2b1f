// The types of files that a plugin imports. They come with `tsddy/sdk`, from TypeScript 7.1 on.
declare module '*' with { type: 'text' } {
  const text: string;
  export default text;
}
declare module '*' with { type: 'bytes' } {
  const bytes: Uint8Array<ArrayBuffer>;
  export default bytes;
}
declare module '*.txt' {
  const text: string;
  export default text;
}
declare module '*.html' {
  const text: string;
  export default text;
}
declare module '*.css' {
  const text: string;
  export default text;
}
declare module '*.svg' {
  const text: string;
  export default text;
}
declare module '*.wasm' {
  const bytes: Uint8Array<ArrayBuffer>;
  export default bytes;
}
