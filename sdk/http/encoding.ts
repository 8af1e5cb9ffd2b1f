import type { Duplex } from 'node:stream';
import type { MaybePromise } from '../module.ts';
import type { WorkOwner } from '../work/owner.ts';

/** Compresses one body that comes in parts. */
export interface Compressor {
  /** Takes the body and gives it encoded. It is destroyed if the response is cut short. */
  readonly stream: Duplex;
  /** Makes `stream` give out all that it has taken so far, and then calls `done`. */
  flush(done: () => void): void;
}

/** `http.encoders.*`: a content encoding for `encode`. Called on the threads that serve. */
export interface Encoder {
  /** Its name in Accept-Encoding and Content-Encoding, in lower case. */
  readonly encoding: string;
  /** Encodes a whole body. Work that takes long belongs off the thread. */
  encode(body: Uint8Array, owner?: WorkOwner): MaybePromise<Uint8Array>;
  open(): Compressor;
  /**
   * About how much memory an open compressor holds; 1 MiB if absent. While the compressors of a
   * thread that hold over 64 KiB come to 16 MiB, bodies that come in parts get another encoding.
   */
  readonly compressorBytes?: number;
}

/** `http.precompressed.*`: a kind of sidecar file that `file_server` looks for. */
export interface Precompressed {
  /** Its name in Accept-Encoding and Content-Encoding, in lower case. */
  readonly encoding: string;
  /** What follows the name of the original, such as `.gz`. */
  readonly suffix: string;
}

/** The namespaces of compression; part of `Namespaces`. */
export interface EncodingNamespaces {
  'http.encoders': Encoder;
  'http.precompressed': Precompressed;
}
