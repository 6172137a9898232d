// A service that does as its intents and calls tell it, for the lifecycle scenarios.

import { Binder, crash, service, startForeground, stopForeground, stopSelf } from "bindery";
import * as tour from "./tour.ts";

export * from "./peer.ts";

export default service({
  onStartCommand(intent, flags) {
    const { trap, mode } = intent?.extras ?? {};
    if (intent?.action === "tour") tour.noteIntent(intent);
    if (trap === "always" || (trap === "once" && !flags.retry)) fallOver();
    return /** @type {import("bindery").StartMode | undefined} */ (mode);
  },
  onBind({ action }) {
    return action === "null" ? undefined : Binder.publish(action === "tour" ? tour.answer : answer);
  },
  onUnbind: ({ action }) => action === "rebind",
});

function fallOver() {
  throw new RangeError("asked to trap");
}

/** @type {import("bindery").Handler} */
function answer(_code, request) {
  const text = new TextDecoder().decode(request.data);
  const stop = /^stop-self(?: (\d+))?$/.exec(text);
  if (stop) return String(stopSelf(stop[1] ? Number(stop[1]) : undefined));
  if (text === "trap") crash("asked to trap");
  if (text === "foreground") startForeground("probing");
  else if (text === "background") stopForeground();
  else return request;
  return "ok";
}
