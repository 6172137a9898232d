/** What a service may ask of the host. A refusal throws a `BinderyError`. */

import * as context from "bindery:service/context@0.1.0";
import * as registry from "bindery:service/registry@0.1.0";
import { type Binder, move, wrap } from "./binder.ts";
import { attempt } from "./errors.ts";
import { type IntentInit, toWire } from "./intent.ts";

export { callingIdentity, queryServices, stopForeground } from "bindery:service/context@0.1.0";

/** Starts a service and gives it the intent as a command. Returns its `package/service`. */
export function startService(intent: IntentInit): string {
  return attempt(() => context.startService(toWire(intent)));
}

/** Undoes all starts of a service. False if it was neither started nor bound. */
export function stopService(intent: IntentInit): boolean {
  return attempt(() => context.stopService(toWire(intent)));
}

/** Stops this service. With an id, only if that start is the latest. */
export function stopSelf(startId?: number): boolean {
  return context.stopSelf(startId);
}

/** Raises this instance to the highest importance. Needs the `foreground` grant. */
export function startForeground(status: string): void {
  attempt(() => context.startForeground(status));
}

/** Publishes an object under a name, which needs a `registry` grant. The binder moves. */
export function addService(name: string, binder: Binder): void {
  attempt(() => registry.addService(name, move(binder)));
}

/** The object published under a name in this tenant. */
export function getService(name: string): Binder {
  return wrap(attempt(() => registry.getService(name)));
}
