/** Runs tasks one at a time, in the order given. One that fails does not stop the next. */
export class Queue {
  #last: Promise<unknown> = Promise.resolve();

  /** Runs `task` after all earlier ones. */
  run<T>(task: () => Promise<T>): Promise<T> {
    const result = this.#last.then(task);
    this.#last = result.then(
      () => undefined,
      () => undefined,
    );
    return result;
  }

  /** Resolves when the tasks given so far have ended. */
  async drained(): Promise<void> {
    await this.#last;
  }
}
