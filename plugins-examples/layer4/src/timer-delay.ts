/** A timer fires at once if its delay does not fit in 31 bits. */
export const timerDelay = (milliseconds: number): number => Math.min(milliseconds, 2 ** 31 - 1);
