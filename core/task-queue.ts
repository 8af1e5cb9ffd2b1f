const ignore = () => undefined;

/** Runs tasks one at a time, in the order that they came. */
export class TaskQueue {
  #last = Promise.resolve();

  run<T>(task: () => Promise<T>): Promise<T> {
    const result = this.#last.then(task);
    this.#last = result.then(ignore, ignore);
    return result;
  }
}
