/** Which imported resources can still be used. The toolchain would pass a stale handle to the host. */

import { BinderyError } from "./errors.ts";

// The toolchain falls back on this symbol where the engine lacks its own.
(Symbol as { dispose: symbol }).dispose ??= Symbol.for("dispose");

const gone = new WeakSet<object>();

/**
 * Drops a binder, a connection or any imported resource now, as `using` does at the end of a block. Does
 * nothing if it has been released or has moved.
 */
export function release(resource: Disposable): void {
  resource[Symbol.dispose]();
}

export function isGone(resource: object): boolean {
  return gone.has(resource);
}

export function markGone(resource: object): void {
  gone.add(resource);
}

export function usable<T extends object>(resource: T): T {
  if (isGone(resource)) throw new BinderyError("invalid", "the resource has been released, or has moved");
  return resource;
}

/** Makes releasing the resources of a generated class harmless once they are gone. */
export function releaseAtMostOnce(prototype: Disposable): void {
  const drop = prototype[Symbol.dispose];
  prototype[Symbol.dispose] = function (this: Disposable): void {
    if (isGone(this)) return;
    markGone(this);
    drop.call(this);
  };
}
