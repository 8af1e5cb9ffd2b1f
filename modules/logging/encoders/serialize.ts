/**
 * Makes the function that writes an object as JSON, without its opening brace. It is pino's, which
 * copes with cycles and big integers.
 */
async function createSerializer() {
  const { pino } = await import('pino');
  let line = '';
  const logger = pino(
    // All keys are the caller's: pino adds none, and gives `err` no special treatment.
    { base: null, timestamp: false, formatters: { level: () => ({}) }, serializers: { err: same } },
    { write: (text) => void (line = text) },
  );
  return (members: Record<string, unknown>): string => {
    logger.info(members);
    // What is cut is `{`, the comma that would follow the level, and the newline.
    return line.length > 3 ? line.slice(2, -1) : '}';
  };
}

const same = (value: unknown) => value;

let serializer: ReturnType<typeof createSerializer> | undefined;

export const loadSerializer = () => (serializer ??= createSerializer());
