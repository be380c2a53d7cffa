function rethrow(_: string, cause: unknown): never {
  throw cause;
}

/**
 * Typed events: the one way to listen, for an application and among a device's parts. `Events` maps each event's name to
 * what its listeners receive. Listeners are called at once, in the order in which they were added.
 */
export class Emitter<Events> {
  readonly #listeners: { [Name in keyof Events]?: readonly ((event: Events[Name]) => void)[] } = {};

  readonly #onFault: (name: string, cause: unknown) => void;

  /**
   * `onFault` is told of a listener that throws or rejects, and the other listeners still run. Give it where an application
   * listens. Without it, `emit` throws the listener's error.
   */
  constructor(onFault: (name: string, cause: unknown) => void = rethrow) {
    this.#onFault = onFault;
  }

  /** Whether anything listens for events of this name. */
  has(name: keyof Events): boolean {
    return !!this.#listeners[name]?.length;
  }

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

  /** Calls the listeners for this name. */
  emit<Name extends keyof Events>(name: Name, event: Events[Name]): void {
    for (const listener of this.#listeners[name] ?? []) {
      try {
        const result: unknown = listener(event);
        if (result instanceof Promise) result.catch((cause: unknown) => this.#onFault(String(name), cause));
      } catch (cause) {
        this.#onFault(String(name), cause);
      }
    }
  }
}
