/** Typed events. `Events` maps each event's name to what its listeners receive. */
export class Emitter<Events> {
  readonly #listeners: { [Name in keyof Events]?: readonly ((event: Events[Name]) => void)[] } = {};

  /** Calls `listener` for every event of this name, and returns a function that stops that. */
  on<Name extends keyof Events>(name: Name, listener: (event: Events[Name]) => void): () => void {
    this.#listeners[name] = [...(this.#listeners[name] ?? []), listener];
    return () => {
      this.#listeners[name] = this.#listeners[name]?.filter((other) => other !== listener);
    };
  }

  /** The next event of this name. */
  once<Name extends keyof Events>(name: Name): Promise<Events[Name]> {
    return new Promise((resolve) => {
      const stop = this.on(name, (event) => {
        stop();
        resolve(event);
      });
    });
  }

  /** A listener that throws is reported as an uncaught error, but cannot leave the SDK's state half changed. */
  emit<Name extends keyof Events>(name: Name, event: Events[Name]): void {
    for (const listener of this.#listeners[name] ?? []) {
      try {
        listener(event);
      } catch (error) {
        queueMicrotask(() => {
          throw error;
        });
      }
    }
  }
}
