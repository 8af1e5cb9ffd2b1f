/** The `test` or `it` of any runner. */
export type DefineTest = (name: string, run: () => Promise<void>) => unknown;

/** Checks by the sentence that each of them proves. */
export type Checks<Subject> = Readonly<Record<string, (subject: Subject) => Promise<void>>>;
