// Exercises the SDK. Each call sets something up, and `journal` tells what has happened since.

import * as bindery from "bindery";
import { Binder, BinderyError, Connection, type Intent, Parcel, Timer } from "bindery";

const PEER = { target: "probe/b", action: "tour" };

const journal: string[] = [];
const note = (entry: string): void => void journal.push(entry);
const connections: Connection[] = [];

export async function answer(code: number, request: Parcel): Promise<Parcel | string> {
  // A handler may wait for the engine's own timers.
  await new Promise((resume) => setTimeout(resume, 0));
  switch (request.text) {
    case "journal":
      // The host promises no order between different kinds of event.
      return journal.splice(0).sort().join(",") || "nothing";
    case "entropy":
      return `${Math.random()} ${crypto.randomUUID()} ${Date.now()} ${performance.now()}`;
    case "reply-with-released": {
      using released = Binder.forValue();
      return new Parcel("", [released]);
    }
    case "foreign-error":
      throw Object.assign(new Error(), { payload: 5 });
    case "call-back": {
      using callback = request.takeBinder();
      callback.send(code + 1, `from-${bindery.callingIdentity().service}`);
      return "ok";
    }
  }
  const command = COMMANDS[request.text];
  if (!command) throw new Error(`no such command: ${request.text}`);
  command();
  return "ok";
}

function setTimers(): void {
  Timer.after(1000, () => note("WRONG-cancelled")).cancel();
  const victim = Timer.after(1000, () => note("WRONG-victim"));
  Timer.after(500, () => {
    victim.cancel();
    Timer.after(1000, () => note("nested"));
  });
  let ticks = 0;
  const ticker = Timer.every(1000, () => {
    note(`tick-${++ticks}`);
    if (ticks === 2) ticker.cancel();
  });
}

function publishObjects(): void {
  const witness = { [Symbol.dispose]: () => note("released") };
  const binder = Binder.forValue(witness);
  using copy = binder.duplicate();
  using other = Binder.forValue();
  if (copy.id() !== binder.id() || copy.id() === other.id() || copy.value !== witness) note("WRONG-identity");
  binder.release();
  binder.release();
  noteError(() => binder.transact(0));
  noteError(() => bindery.addService("name", binder));
  noteError(() => other.send(0, new Parcel("", [binder])));
}

function noteError(action: () => unknown): void {
  try {
    action();
  } catch (error) {
    note(error instanceof BinderyError ? error.kind : String(error));
  }
}

function beRefused(): void {
  noteError(() => bindery.startService("nobody/main"));
  noteError(() => bindery.addService("name", Binder.forValue()));
}

function watch(autoCreate: boolean): void {
  const connection = Connection.bind(PEER, {
    autoCreate,
    onConnected(binder) {
      note("connected");
      binder.onDeath(() => note("died"));
      binder.onDeath(() => note("WRONG-cancelled-link")).cancel();
    },
    onDisconnected: () => note("disconnected"),
    onBindingDied: () => note("binding-died"),
  });
  connections.push(connection);
}

function bindToNull(): void {
  connections.push(Connection.bind({ ...PEER, action: "null" }, { onNullBinding: () => note("null-binding") }));
}

function exchangeParcels(): void {
  using connection = Connection.bind(PEER);
  const peer = connection.wait(60_000)!;
  using callback = Binder.publish((code, request) => note(`${request.text}-${code}`));
  peer.transact(7, new Parcel("call-back", [callback.duplicate()]));
  // More than the peer may hold at once.
  for (let round = 0; round < 45; round++) {
    peer.transact(0, new Parcel("ignore", Array.from({ length: 250 }, () => callback.duplicate())));
  }
  try {
    peer.transact(0, "nonsense");
  } catch (error) {
    const { kind, detail } = error as BinderyError;
    note(detail.endsWith("no such command: nonsense") ? kind : detail);
  }
}

const EXTRAS = { t: "é", i: -5, f: 1.5, b: true, y: new Uint8Array([0, 255]) };

export function noteIntent({ data, categories, extras }: Intent): void {
  if (JSON.stringify(extras) !== JSON.stringify(EXTRAS)) note(JSON.stringify(extras));
  note(`${data}+${categories[0]}+${Object.keys(extras).length}`);
}

const COMMANDS: Record<string, () => unknown> = {
  timers: setTimers,
  objects: publishObjects,
  refusals: beRefused,
  watch: () => watch(true),
  "watch-passively": () => watch(false),
  unbind: () => connections.pop()?.unbind(),
  null: bindToNull,
  parcels: exchangeParcels,
  ignore: () => {},
  extras: () =>
    bindery.startService({ target: "probe/a", action: "tour", data: "file:x", categories: ["one"], extras: EXTRAS }),
  print: () => console.log("printed"),
};
