// The functions of Node's own OpenSSL that QUIC needs, through node:ffi. Importing this file throws
// where they cannot be had.
import type { FunctionSignature } from 'node:ffi';

/** The warning that the module is experimental is for us, and would break a log of JSON lines. */
function importQuietly() {
  const { emitWarning } = process;
  process.emitWarning = () => undefined;
  try {
    return process.getBuiltinModule('node:ffi') ?? missing();
  } finally {
    process.emitWarning = emitWarning;
  }
}

function missing(): never {
  throw new Error('this Node has no node:ffi');
}

export const ffi = importQuietly();

/** The symbols of this process. */
export const ownLibrary = new ffi.DynamicLibrary(
  process.platform === 'win32' ? process.execPath : null,
);

type Type = NonNullable<FunctionSignature['arguments']>[number];

/** The signature of a C function, with its result first. */
export const takes = <const Result extends Type | 'void', const Types extends readonly Type[]>(
  result: Result,
  ...types: Types
) => ({ return: result, arguments: types });

const [P, INT, LONG] = ['pointer', 'int32', 'int64'] as const;

export const openssl = ownLibrary.getFunctions({
  BIO_free: takes(INT, P),
  BIO_new_mem_buf: takes(P, P, INT),
  CRYPTO_memdup: takes(P, P, LONG, P, INT),
  ERR_clear_error: takes('void'),
  ERR_get_error: takes(LONG),
  ERR_reason_error_string: takes(P, LONG),
  EVP_CIPHER_CTX_ctrl: takes(INT, P, INT, INT, P),
  EVP_CIPHER_CTX_free: takes('void', P),
  EVP_CIPHER_CTX_new: takes(P),
  EVP_CIPHER_fetch: takes(P, P, P, P),
  EVP_CipherFinal_ex: takes(INT, P, P, P),
  EVP_CipherInit_ex: takes(INT, P, P, P, P, P, INT),
  EVP_CipherUpdate: takes(INT, P, P, P, P, INT),
  EVP_PKEY_free: takes('void', P),
  PEM_read_bio_PrivateKey: takes(P, P, P, P, P),
  PEM_read_bio_X509: takes(P, P, P, P, P),
  SSL_CIPHER_standard_name: takes(P, P),
  SSL_CTX_add_client_CA: takes(INT, P, P),
  SSL_CTX_callback_ctrl: takes(INT, P, INT, P),
  SSL_CTX_ctrl: takes(INT, P, INT, LONG, P),
  SSL_CTX_free: takes('void', P),
  SSL_CTX_get_cert_store: takes(P, P),
  SSL_CTX_new: takes(P, P),
  SSL_CTX_set_alpn_select_cb: takes('void', P, P, P),
  SSL_CTX_set_ciphersuites: takes(INT, P, P),
  SSL_CTX_set_keylog_callback: takes('void', P, P),
  SSL_CTX_set_num_tickets: takes(INT, P, LONG),
  SSL_CTX_set_options: takes(LONG, P, LONG),
  SSL_CTX_set_timeout: takes(INT, P, LONG),
  SSL_CTX_set_verify: takes('void', P, INT, P),
  SSL_CTX_use_PrivateKey: takes(INT, P, P),
  SSL_CTX_use_certificate: takes(INT, P, P),
  SSL_ctrl: takes(INT, P, INT, LONG, P),
  SSL_do_handshake: takes(INT, P),
  SSL_free: takes('void', P),
  SSL_get0_peer_certificate: takes(P, P),
  SSL_get_current_cipher: takes(P, P),
  SSL_get_error: takes(INT, P, INT),
  SSL_get_pending_cipher: takes(P, P),
  SSL_get_verify_result: takes(INT, P),
  SSL_new: takes(P, P),
  SSL_session_reused: takes(INT, P),
  SSL_set_accept_state: takes('void', P),
  SSL_set_quic_tls_cbs: takes(INT, P, P, P),
  SSL_set_quic_tls_transport_params: takes(INT, P, P, LONG),
  SSL_set_session_id_context: takes(INT, P, P, INT),
  TLS_method: takes(P),
  X509_STORE_add_cert: takes(INT, P, P),
  X509_STORE_set_flags: takes(INT, P, LONG),
  X509_free: takes('void', P),
  i2d_X509: takes(INT, P, P),
});

/** Why the last call has failed. Node shares the thread's queue of errors, so that is emptied. */
export function takeReason(): string {
  const reason = ffi.toString(openssl.ERR_reason_error_string(openssl.ERR_get_error()));
  openssl.ERR_clear_error();
  return reason ?? 'OpenSSL gives no reason';
}

/** Passes on what a call has given, unless that is OpenSSL's sign of failure. */
export function must<T extends number | bigint>(result: T, what: string): T {
  if (result > 0) return result;
  throw new Error(`cannot ${what}: ${takeReason()}`);
}

/** Memory that stays where it is, for as long as `bytes` is kept. */
export interface Pinned {
  readonly bytes: Buffer;
  readonly pointer: bigint;
}

export function pin(length: number): Pinned {
  const memory = new ArrayBuffer(Math.max(length, 1));
  return { bytes: Buffer.from(memory, 0, length), pointer: ffi.getRawPointer(memory) };
}

export function pinCopy(source: Uint8Array): Pinned {
  const pinned = pin(source.length);
  pinned.bytes.set(source);
  return pinned;
}
