import type { Connection, ConnectionOptions, RowDataPacket } from 'mysql2/promise';
import { messageOf } from 'tsddy/sdk';
import type { Dsn } from './dsn.ts';

export interface Row {
  readonly id: string;
  readonly key: string;
  readonly value: string;
}

const COLUMNS = `
  id BIGINT NOT NULL AUTO_INCREMENT PRIMARY KEY,
  \`key\` CHAR(255) NOT NULL,
  value LONGTEXT,
  enable TINYINT(1) NOT NULL DEFAULT 1,
  created TIMESTAMP NOT NULL DEFAULT CURRENT_TIMESTAMP,
  updated TIMESTAMP NOT NULL DEFAULT CURRENT_TIMESTAMP ON UPDATE CURRENT_TIMESTAMP,
  INDEX (\`key\`)`;

async function connect({ options, timeout, isTlsOptional }: Dsn): Promise<Connection> {
  const { default: mysql } = await import('mysql2/promise');
  const fixed: ConnectionOptions = {
    connectTimeout: timeout,
    charset: 'utf8mb4',
    supportBigNumbers: true,
    jsonStrings: true,
    disableEval: true,
    flags: ['-LOCAL_FILES'],
  };
  return mysql.createConnection({ ...options, ...fixed }).catch((error: unknown) => {
    if (!isTlsOptional || Object(error).code !== 'HANDSHAKE_NO_SSL_SUPPORT') throw error;
    return mysql.createConnection({ ...options, ...fixed, ssl: undefined });
  });
}

/** The table of a config. Each statement has a connection of its own, so none can go stale. */
export class Table {
  readonly name: string;
  readonly #dsn: Dsn;

  constructor(dsn: Dsn, name: string) {
    this.name = name;
    this.#dsn = dsn;
  }

  /** The enabled rows, newest first, as of one moment. Undefined if there is no such table. */
  async rows(): Promise<Row[] | undefined> {
    try {
      const rows = await this.#run(
        'SELECT id, `key`, value FROM ?? WHERE enable = 1 ORDER BY created DESC, id DESC',
      );
      return rows.map(({ id, key, value }) => ({
        id: String(id),
        key: String(key),
        value: String(value ?? ''),
      }));
    } catch (cause) {
      if (Object(cause).code === 'ER_NO_SUCH_TABLE') return undefined;
      throw new Error(`cannot read ${this.name} from MySQL: ${messageOf(cause)}`, { cause });
    }
  }

  async create(): Promise<void> {
    await this.#run(`CREATE TABLE IF NOT EXISTS ?? (${COLUMNS}) DEFAULT CHARSET = utf8mb4`);
  }

  async #run(sql: string): Promise<RowDataPacket[]> {
    const connection = await connect(this.#dsn);
    // The statement fails with the same error.
    connection.on('error', () => {});
    try {
      const [rows] = await connection.query<RowDataPacket[]>({ sql, timeout: this.#dsn.timeout }, [
        this.name,
      ]);
      // Without this goodbye the server logs an aborted connection.
      await connection.end();
      return rows;
    } finally {
      connection.destroy();
    }
  }
}
