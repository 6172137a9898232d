// Both sides of `test:counters`.

import { Binder, BinderyError, Connection, release } from "bindery";
import * as remote from "test:counters/counters@1.0.0";
import { changed } from "test:counters/listener@1.0.0";

let live = 0;

class Counter {
  #total: bigint;
  #listener: Binder | undefined;

  constructor(_service: Binder | undefined, start: bigint) {
    this.#total = start;
    live += 1;
  }

  [Symbol.dispose](): void {
    this.#listener?.release();
    live -= 1;
  }

  add(amount: bigint): bigint {
    if (amount === 0n) throw new RangeError("nothing to add");
    this.#total += amount;
    if (this.#listener) changed(this.#listener, this.#total);
    return this.#total;
  }

  fork(): Counter[] {
    return [new Counter(undefined, this.#total)];
  }

  exceeds(other: Counter): boolean {
    return this.#total > other.#total;
  }

  absorb(other: Counter): bigint {
    this.#total += other.#total;
    release(other);
    return this.#total;
  }

  watch(listener: Binder | undefined): void {
    this.#listener = listener;
  }
}

export const counters = {
  Counter,
  live: (): number => live,
  echo: (_service: Binder, number: number): number => number,
  halve: (_service: Binder, number: number): number => number / 2,
};

let heard = "";
let connection: Connection;
let binder: Binder;
let first: remote.Counter;

export const listener = {
  changed(listener: Binder, total: bigint): void {
    heard += `${listener.value}=${total};`;
  },
};

export const client = {
  begin(provider: string): string {
    connection = Connection.bind(provider);
    binder = connection.wait(60_000)!;
    first = new remote.Counter(binder, -5n);
    first.watch(Binder.forValue("first"));
    let seen = `add=${first.add(-2n)} zero=${outcome(0n)}`;
    release(new remote.Counter(binder, 0n));
    using second = first.fork()[0]!;
    seen += ` fork=${second.add(4n)} exceeds=${second.exceeds(first)} halve=${remote.halve(binder, 6)}`;
    return `${seen} absorb=${first.absorb(second)} echo=${remote.echo(binder, 2 ** 32 - 1)}`;
  },
  heard(): string {
    const callbacks = heard;
    heard = "";
    return `${callbacks} live=${remote.live(binder)}`;
  },
  churn(times: number): void {
    while (times--) first.absorb(new remote.Counter(binder, 0n));
  },
  finish(): string {
    const seen = outcome(1n);
    release(first);
    connection.unbind();
    return seen;
  },
};

function outcome(amount: bigint): string {
  try {
    return String(first.add(amount));
  } catch (error) {
    if (!(error instanceof BinderyError)) throw error;
    if (error.kind === "dead-object") return "dead";
    return error.detail.endsWith("nothing to add") ? error.kind : error.detail;
  }
}
